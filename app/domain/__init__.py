"""What a settlement is about: frozen models with units in their names."""

"""The pricing study."""

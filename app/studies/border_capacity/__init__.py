"""The border_capacity study."""

"""The contract study."""

"""The product's own layout of a network."""

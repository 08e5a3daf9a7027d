"""Tables of figures to add to a network."""

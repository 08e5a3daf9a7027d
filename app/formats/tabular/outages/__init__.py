"""Lists of outages: element, from and until."""

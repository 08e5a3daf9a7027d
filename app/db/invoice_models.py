"""The tables of the register of parties, and of invoices."""

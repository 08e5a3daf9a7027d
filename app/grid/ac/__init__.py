"""The AC modes. Importing a solver from here loads CasADi or pandapower."""

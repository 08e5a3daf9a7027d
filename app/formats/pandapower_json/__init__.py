"""pandapower's JSON, read as plain data. `pandapower.from_json` would import the modules that a file names."""

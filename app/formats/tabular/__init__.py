"""Networks, attributes and series from spreadsheets, CSV and Parquet."""

"""Tables as files: CSV, Parquet and workbooks."""

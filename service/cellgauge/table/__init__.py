"""Tables of decoded values: CSV, workbooks and Parquet, read into batches of rows."""

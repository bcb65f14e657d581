"""Private. CSV, TSV, workbooks and Parquet, as raw tables."""

"""Reading dated tables from text, Excel, Stata and Parquet files."""

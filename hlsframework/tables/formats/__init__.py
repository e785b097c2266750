"""How a table lies in a file: delimited text, a workbook or Parquet."""

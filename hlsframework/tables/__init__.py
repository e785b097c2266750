"""Files, arrays and data frames as named columns of numbers."""

"""Price lists and measurements, from CSV files and Excel workbooks. Internal."""

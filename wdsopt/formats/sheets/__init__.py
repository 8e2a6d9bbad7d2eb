"""Price lists, tariffs and measurements, from CSV files and Excel workbooks. Internal."""

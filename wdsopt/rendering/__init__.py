"""Results as styled text, for the terminal and the Python API alike. Internal."""

"""The prompt, the views and the command line. Internal."""

"""The live state with its history, and the commands that act on it. Internal."""

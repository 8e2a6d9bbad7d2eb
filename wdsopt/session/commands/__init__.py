"""The commands, a module for each heading of `help`. Internal."""

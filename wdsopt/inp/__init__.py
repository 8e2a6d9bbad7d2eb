"""EPANET's .inp files. Internal."""

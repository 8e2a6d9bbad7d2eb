"""Steady states linked in time: tanks, controls, rules and energy. Internal."""

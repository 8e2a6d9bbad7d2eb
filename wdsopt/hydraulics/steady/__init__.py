"""Steady states: the laws, Newton's method and the statuses, for many cases in one iteration. Internal."""

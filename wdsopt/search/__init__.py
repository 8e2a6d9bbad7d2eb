"""How to improve a point: directions, line searches, penalties and discrete moves. Internal."""

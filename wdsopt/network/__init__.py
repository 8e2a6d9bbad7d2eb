"""What the system is: nodes, links, curves, patterns, controls and units. Internal."""

"""The decision variables (d, u): what each kind does to the knowns, and what it costs. Internal."""

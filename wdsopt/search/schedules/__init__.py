"""The search for on/off schedules. Internal."""

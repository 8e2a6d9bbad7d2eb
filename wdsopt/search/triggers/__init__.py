"""The search for trigger levels."""

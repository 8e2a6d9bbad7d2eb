"""The front of cost against performance: the designs that no other beats in both. Internal."""

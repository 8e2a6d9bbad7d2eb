"""Running plain Python loops as machine code, or as they stand until that is ready. Internal."""

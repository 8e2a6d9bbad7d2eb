"""What is wanted: loadings, decisions, limits and objective terms. Internal."""

"""The terms of the objective (equation 16), each with its partial derivatives. Internal."""

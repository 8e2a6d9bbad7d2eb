"""What a flow solution says and how it would change: quantities, the Jacobian and sensitivities. Internal."""

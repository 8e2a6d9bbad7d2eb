"""How water flows: link laws, Newton's method, sensitivities and time stepping. Internal."""

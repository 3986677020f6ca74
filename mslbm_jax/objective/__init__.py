"""The one objective: its parameters, its terms and constraints, and its value and gradient."""

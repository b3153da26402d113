"""Parameters, constraints and the models built from them."""

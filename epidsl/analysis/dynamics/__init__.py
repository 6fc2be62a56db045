"""The equations, their Jacobian and their equilibria."""

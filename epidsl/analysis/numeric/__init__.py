"""Numerical tools that derivations share: the vector field, equilibria, F and V."""

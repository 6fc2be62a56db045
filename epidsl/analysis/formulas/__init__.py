"""Symbolic tools that derivations share: symbols, equations, and algebra within a budget."""

"""Spectral radii, sparse solves and small graphs. Nothing here knows of epidemics."""

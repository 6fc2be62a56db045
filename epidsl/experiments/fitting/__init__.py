"""Estimating parameters from data, with the deterministic engines."""

"""Syntax tree to one checked, immutable description of a model."""

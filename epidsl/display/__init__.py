"""Plots, summaries and notebook views."""

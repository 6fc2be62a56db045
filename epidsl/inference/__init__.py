"""Estimating parameters from data: likelihoods, searches, intervals and forecasts."""

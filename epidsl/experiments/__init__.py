"""Experiments that run a model many times: parameter sweeps and critical points."""

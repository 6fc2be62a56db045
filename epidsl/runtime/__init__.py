"""What simulators do that is the same for every model. It imports only NumPy, SciPy and Numba."""

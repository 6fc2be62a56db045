"""What simulators do that is the same for every model. It imports only NumPy, SciPy and Numba.

A compiled file holds a copy of the definitions that it uses, so no two here may share a name.
"""

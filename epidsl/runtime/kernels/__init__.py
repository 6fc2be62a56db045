"""The parts of the Numba kernels that are the same for every model.

A kernel is one file: the code generated for a model, and a copy of what it needs from here. The
generated names take the place of those in `model.py`. Numba treats a global as a constant, and
drops the branches that it rules out, so each kernel is as if written for its model alone.
"""

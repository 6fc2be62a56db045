"""Threads, processes or a Dask cluster behind one interface. Nothing here knows of epidemics."""

"""Random models, run by epidsl and by a reference simulator that shares no code with it."""

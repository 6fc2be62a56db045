"""What every question needs as numbers: the vector field, steady states, F and V."""

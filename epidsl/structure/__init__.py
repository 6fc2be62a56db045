"""Tables, populations and networks to arrays."""

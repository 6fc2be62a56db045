"""Array programs: their statements, interpreter, derivatives and bounds."""

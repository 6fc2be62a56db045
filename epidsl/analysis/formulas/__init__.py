"""What every question needs as formulas: symbols, equations, and algebra within a budget."""

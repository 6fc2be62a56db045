"""R0, thresholds, equilibria and the rest, each found in two ways.

Numbers come from interpreting the simulators' own programs. Formulas come from the transition
table, and are shown only when they agree with the numbers.
"""

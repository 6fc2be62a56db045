"""Placeholders for the names that the generated part of a kernel defines.

The functions take the state `x`, the constants `p`, the long arrays `s` and the work space `w`.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from epidsl.runtime.arrays import Array

HAS_NODES = False  # the state is an array by row, node and group, and not a record
HAS_CHECKS = False
HAS_BOUNDS = False  # something depends on t, so exact events are thinned
WHENS = 0
CELLS = 1  # groups, all axes crossed
SIZE = 0  # of the state, or 0 if that depends on the number of nodes
IN_REGISTERS = False  # the state is so small that it is held in a tuple
BUDGET = 0  # how much work a kernel does before Python is told

# What each kind of event does to the rows of the state in its group, and in the group joined.
REGROUPS = False
EFFECTS: Array = np.zeros((0, 0))
EFFECTS_THERE: Array = np.zeros((0, 0))
JOINED: Array = np.zeros((0, 0), dtype=int)

IS_LOCAL = False  # an event changes only the rates of its own node and of that one's neighbours
CONDITIONS_USE_TOTALS = False
MIGRATES = False

# On a contact network, a row of the transition table changes a dimension: a disease or an axis.
STATES = LAYERS = DISEASES = DIMENSIONS = 1
IS_WEIGHTED = False
KEEPS_TREE = False
VARIES = False  # the rates depend on the totals
USES_TIME = False
IS_RACE = False  # it matters which contact reaches a person first
FIRST_ROW: Array = np.zeros(1, dtype=int)  # of joint state s in dimension d, at s * DIMENSIONS + d
FIRST_OTHER: Array = FIRST_ROW  # the same, past the contacts
TARGET: Array = FIRST_ROW  # of each row; -1 for none
BY_CONTACT: Array = FIRST_ROW
TOO_LIKELY: Array = FIRST_ROW  # the fault for each row and layer
# By joint state, and last for those who are gone. The first two are also by layer.
CAN_BE_REACHED: Array = FIRST_ROW
INFECTS: Array = FIRST_ROW
MOVES_ALONE: Array = FIRST_ROW

Generated = Callable[..., Any]
_absent: Any = None
prepare: Generated = _absent  # (run, t, x, p, s, w): computes what no transition changes
when_conditions: Generated = _absent  # (t, x, p, s, w) -> a truth for each 'when'
fill_derivatives: Generated = _absent  # (t, x, p, s, w, dx)
check_rates: Generated = _absent  # (run, t, x, p, s, w)
take_step: Generated = _absent  # (run, rng, t, dt, x, p, s, w)
rate_sums: Generated = _absent  # (run, t, x, p, s, w) -> the running sum of the events' rates
rate_bound: Generated = _absent  # (t, t_end, x, p, s, w) -> a bound, and if a 'when' may change
load_counts: Generated = _absent  # (x) -> a tuple, which then stands for x
store_counts: Generated = _absent  # (counts, x)
apply_choice: Generated = _absent  # (counts, sums, pick) -> counts
fill_sums: Generated = _absent  # as rate_sums, with (affected, cumulative) for each node
fill_most: Generated = _absent  # as rate_bound, with (affected, most) for each node
destination: Generated = _absent  # (event, node, cell, left, x, p, s, w) -> joint state, node
fill_tables: Generated = _absent  # (run, t, x, p, w, own_table, share_table, edge_table)
fill_bounds: Generated = _absent  # (t, t_end, x, p, w, own_table, edge_table) -> as rate_bound's

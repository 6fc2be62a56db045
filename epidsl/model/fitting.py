"""The 'fit' block."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from epidsl.syntax import tree

if TYPE_CHECKING:
    from epidsl.model.expressions import Expressions


@dataclass(frozen=True)
class Fit:
    """What to estimate, from which data."""


def lower_fit(file: tree.File, expressions: Expressions) -> Fit | None:
    from epidsl.model.expressions import Scope

    for estimate in file.all(tree.Estimate):
        with expressions.report.collecting():
            expressions.names.expect(estimate.name, "parameter")
    for observation in file.all(tree.Observation):
        call = observation.distribution
        for argument in call.arguments if isinstance(call, tree.Call) else (call,):
            expressions.lower(argument, Scope("a fit", results=True))
    return None

"""One outbreak from the initial state: its final size, peak and early growth."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
from scipy.integrate import solve_ivp
from scipy.sparse import block_diag, csr_array, eye_array
from scipy.sparse.linalg import ArpackError
from scipy.special import lambertw
from sympy import Expr

from epidsl.analysis.chains.chain import is_active
from epidsl.analysis.formulas import algebra
from epidsl.analysis.formulas.answers import Answer, public, require_small
from epidsl.analysis.formulas.budget import NoFormula, attempt
from epidsl.analysis.formulas.closed_forms import ClosedForms
from epidsl.analysis.formulas.symbols import Quantity, checked
from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.ambiguities import warn_of_ambiguities
from epidsl.analysis.numeric.jacobians import Jacobian
from epidsl.analysis.numeric.new_infections import Cases
from epidsl.analysis.numeric.stability_check import require_sound
from epidsl.analysis.numeric.study import Study
from epidsl.analysis.numeric.vector_field import FieldPrograms
from epidsl.diagnostics import Code, error, listing
from epidsl.ir.functions import Builtin, Exp, Log
from epidsl.linalg import perron
from epidsl.linalg.graphs import connected, reachable
from epidsl.linalg.sparse_systems import CHEAP, elimination_cost
from epidsl.model.infection import net_change, origin
from epidsl.runtime.arrays import Array
from epidsl.runtime.solver import ONE_LSODA, Lsoda, keeping_empty

_OVER = 1e-11  # the outbreak has ended when the infected are this share of the cases so far
_MOST_STEPS = 50_000


class ProductLog(Builtin):
    """Lambert's W, on its main branch."""

    usual = sympy.LambertW

    @staticmethod
    def compute(x: Array) -> Array:
        return lambertw(x).real


def final_size(study: Study) -> Answer:
    _require_an_end(study)
    if not study.programs.system.node_axis:
        require_small(study.start.size, "the equations of an outbreak")
    require_sound(study)
    warn_of_ambiguities(study)
    infection, people = study.infection, study.field.people
    start = steady_states.cure_all(study.field.initial(), infection.bystanders)
    if not start[list(infection.states)].any():
        message = "no one is infected at the start, so there is no outbreak"
        raise error(Code.NOT_DERIVABLE, message, hint="add a line such as 'initial { I = 1 }'")
    follow = _step_through if study.programs.is_stepped else _integrate
    cases, peak = follow(_counting_people(study), start)
    ever, everyone = (people(start)[rows].sum() for rows in (_people(study), _everyone(study)))
    _require_within(ever := ever + cases, everyone)
    numbers = {
        "attack_rate": min(ever / everyone, 1.0),
        "peak": peak,
        "growth_rate": _growth_rate(study),
        "share_to_immunise": 1 - 1 / max(study.r0, 1),
    }
    forms = ClosedForms(study)
    found = {}
    for name, number in numbers.items():
        expr = attempt(lambda: _FORMULAS[name](forms)) if forms.radius else None  # noqa: B023
        quantity = Quantity(None, float(number))
        found[name] = quantity if expr is None else checked(expr, number, forms.point())
    return Answer({n: public(q, forms) for n, q in found.items()}, _notes(study))


def _notes(study: Study) -> list[str]:
    infection, states = study.infection, study.model.people.states
    is_usual = infection.rows == infection.roles.entries
    whom = "those at risk" if is_usual else "the transitions in 'infections', and of no others"
    notes = [
        "attack_rate is the share ever infected, the first cases included.",
        "peak is the largest number of people in the infected compartments at one time.",
        f"share_to_immunise is 1 - 1/R0 of {whom}, with R0 = {study.r0:.6g} at the start.",
    ]
    if infection.reservoirs:
        names = listing(states[state].name for state in sorted(infection.reservoirs))
        notes.append(f"Not counted as people: {names}.")
    if _has_separate_hosts(study):
        notes.append(
            "The model has separate host types, such as people and mosquitoes. Each figure"
            " combines them, and the share must be immunised in each type."
        )
    return notes + study.assumptions(with_cases=True)


def _people(study: Study) -> list[int]:
    """The infected states, but for reservoirs such as water."""
    return [state for state in study.infection.states if state not in study.infection.reservoirs]


def _everyone(study: Study) -> list[int]:
    return [x for x in study.model.people.living if x not in study.infection.reservoirs]


def _counting_people(study: Study) -> Study:
    """Everyone who is infected is a case, whichever transitions R0 counts."""
    roles = study.infection.roles
    if roles.new == roles.entries:
        return study
    roles = replace(roles, new=roles.entries)
    return replace(study, programs=FieldPrograms(study.inputs, study.programs.system.engine, roles))


def _require_within(cases: float, everyone: float) -> None:
    if not 0 <= cases <= everyone * (1 + 1e-6):
        message = (
            f"the outbreak would have {cases:,.6g} cases among {everyone:,.6g} people, so some new"
            " infections do not come from the initial population"
        )
        hint = "write each infection as a transition, as in 'S -> I by I at beta'"
        raise error(Code.NOT_DERIVABLE, message, hint=hint)


def _has_separate_hosts(study: Study) -> bool:
    rows, (first, *others) = study.model.transitions, sorted(study.infection.at_risk)
    moves = [(a, b) for row in rows for b, _ in row.gains if (a := origin(row)) is not None]
    return not {*others} <= {*connected([first], moves)}


def _require_an_end(study: Study) -> None:
    model, infection = study.model, study.infection
    if len({model.people.compartments[name] for name in infection.compartments}) > 1:
        message = "a final size is given for one disease at a time"
        raise error(Code.BAD_OPTION, message, hint="name it with --disease")
    if cause := renewal(study):
        message = f"people {cause}, so the outbreak need not end and has no final size"
        hint = "'epidsl derive MODEL equilibria' gives the endemic state"
        raise error(Code.NOT_DERIVABLE, message, hint=hint)


def renewal(study: Study) -> str | None:
    """What people do that may keep an outbreak going, if anything."""
    infection, table = study.infection, study.model.transitions
    rows = [row for row in table if is_active(study.inputs, row)]
    edges = [(origin(row), state) for row in rows for state, n in net_change(row).items() if n > 0]
    cases, entries = Cases(study.model, infection.compartments), infection.roles.entries
    # A gain of the infected that needs those at risk stands for a move, and is no birth.
    from_outside = [table[i] for i in entries if not cases.at_risk([i]) and table[i] in rows]
    newborn = [b for a, b in edges if a is None and b not in infection.states]
    for cause, starts in (("lose their immunity", infection.states), ("are born", newborn)):
        if infection.at_risk.intersection(reachable(starts, edges)):
            return cause
    if from_outside:
        return f"enter the infected from outside the compartments, by '{from_outside[0].label}'"
    return None


def _unending() -> Exception:
    return error(
        Code.NOT_DERIVABLE, "the outbreak did not come to an end within the limit on steps"
    )


class _EndDetector:
    """Detects the end of an outbreak: no cases remain, and the reservoirs are empty too."""

    def __init__(self, study: Study, start: Array, share: float) -> None:
        self._field, self._share, self._most_shed = study.field, share, 0.0
        self._people, self._reservoirs = _people(study), sorted(study.infection.reservoirs)
        self.first = self.infected(start)

    def infected(self, state: Array) -> float:
        return self._field.people(state)[self._people].sum()

    def excess(self, state: Array, cases: float) -> float:
        """Below 0 once it is over."""
        left = self.infected(state) - self._share * (self.first + cases)
        shed = state[self._reservoirs].sum()
        self._most_shed = max(self._most_shed, shed)
        return max(left, shed - self._share * self._most_shed) if self._most_shed else left


def _step_through(study: Study, state: Array) -> tuple[float, float]:
    """The new cases in all, and the most infected at once."""
    ending = _EndDetector(study, state, _OVER)
    cases, peak = 0.0, ending.first
    for _ in range(_MOST_STEPS):
        change, new = study.field.advance(state)
        state, cases = state + change, cases + new
        peak = max(peak, ending.infected(state))
        if ending.excess(state, cases) <= 0:
            return cases, peak
    raise _unending()


def _integrate(study: Study, start: Array) -> tuple[float, float]:
    ending = _EndDetector(study, start, 1e-8 if study.programs.system.node_axis else _OVER)
    first, calls = np.append(start, 0), iter(range(_MOST_STEPS))

    def infected(y: Array) -> float:
        return ending.infected(y[:-1].reshape(start.shape))

    def change(_: float, y: Array) -> Array:
        if next(calls, None) is None:
            raise _unending()
        moved, new = study.field.advance(y[:-1].reshape(start.shape))
        return np.append(moved, new)

    def jacobian(_: float, y: Array) -> Any:
        slope = study.field.slope(np.maximum(y[:-1], 0).reshape(start.shape))
        return block_diag([slope.sparse().matrix, csr_array((1, 1))], format="csr")

    def is_over(_: float, y: Array) -> float:
        return ending.excess(y[:-1].reshape(start.shape), y[-1])

    is_over.terminal = True  # type: ignore[attr-defined]
    events = [is_over, lambda t, y: infected(change(t, y))]
    atol = 1e-3 * _OVER * (ending.first or start[list(study.infection.states)].sum())
    options: dict[str, Any] = {"method": Lsoda, "rtol": 1e-11, "atol": atol, "events": events}
    if study.programs.system.node_axis:  # no Jacobian, and no history, as large as the network
        options |= {"method": "DOP853", "rtol": 1e-8, "atol": 1e3 * atol, "t_eval": []}
    if study.model.migrations and elimination_cost(jacobian(0, first)) <= CHEAP:  # may be stiff
        options |= {"method": "BDF", "jac": jacobian}
    with ONE_LSODA:
        solution = solve_ivp(keeping_empty(change, first), (0, 1e12), first, **options)
    if solution.status != 1:
        raise _unending()
    return solution.y_events[0][0][-1], max(map(infected, [first, *solution.y_events[1]]))


def _growth_rate(study: Study) -> float:
    """The r of the early e^(r t)."""
    growth = study.generations.growth
    largest = (
        _rightmost(growth) if growth.has_places else np.linalg.eigvals(growth.dense).real.max()
    )
    if study.programs.is_stepped:
        return math.log1p(largest) if largest > -1 else -math.inf
    return largest


def _rightmost(growth: Jacobian) -> float:
    """A shift makes the matrix non-negative, and its rightmost eigenvalue the Perron root."""
    shift, found = 1.5 * abs(growth.diagonal).max(), growth.sparse()
    try:
        if found.is_whole:
            shifted = found.matrix + shift * eye_array(growth.size, format="csr")
            return perron.radius_of(shifted.maximum(0)) - shift
        return perron.perron_root(lambda x: growth @ x + shift * x, np.ones(growth.size)) - shift
    except (ArpackError, np.linalg.LinAlgError):
        raise error(Code.NOT_DERIVABLE, "the rate of early growth could not be found") from None


def _growth_formula(forms: ClosedForms) -> Expr:
    assert forms.linearisation
    matrix = forms.linearisation.new - forms.linearisation.transfers
    if matrix.rows > 2:
        raise NoFormula
    rate = matrix[0] if matrix.rows == 1 else algebra.larger_root(matrix)
    return Log(1 + rate) if forms.study.programs.is_stepped else rate


def _kermack_mckendrick(forms: ClosedForms) -> tuple[Expr, Expr, Expr, Expr]:
    """S, I and N at the start, and the S at which a case just replaces itself.

    They give the outbreak if everyone at risk is alike. Whether they do is left to the check.
    """
    equations, study = forms.equations, forms.study
    assert equations and forms.radius
    if len(study.infection.at_risk) != 1:
        raise NoFormula
    counts = [list(study.infection.at_risk), _people(study), _everyone(study)]
    at_risk, infected, everyone = (
        algebra.tidy(equations.at(equations.held(states), equations.initial)) for states in counts
    )
    return at_risk, infected, everyone, algebra.tidy((at_risk + infected) / forms.radius.expr)


def _attack_formula(forms: ClosedForms) -> Expr:
    at_risk, infected, everyone, critical = _kermack_mckendrick(forms)
    involved = at_risk + infected
    spared = -critical * ProductLog(-(at_risk / critical * Exp(-involved / critical)))
    return involved / everyone - spared / everyone


def _peak_formula(forms: ClosedForms) -> Expr:
    at_risk, infected, _, critical = _kermack_mckendrick(forms)
    if forms.point()(at_risk - critical) <= 0:
        return infected
    return at_risk + infected - critical * (1 + Log(at_risk / critical))


def _immunity_formula(forms: ClosedForms) -> Expr:
    assert forms.radius
    return 1 - min(1 / forms.radius.expr, algebra.tidy(1 / forms.radius.expr), key=sympy.count_ops)


_FORMULAS: dict[str, Callable[[ClosedForms], Expr]] = {
    "attack_rate": _attack_formula,
    "peak": _peak_formula,
    "growth_rate": _growth_formula,
    "share_to_immunise": _immunity_formula,
}

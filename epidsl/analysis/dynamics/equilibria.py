"""The equations, their Jacobian and their equilibria."""

from collections.abc import Iterator

from sympy import Add, Expr

from epidsl.analysis.dynamics.index_equations import indexed_equations
from epidsl.analysis.formulas.answers import NO_CLOSED_FORM, Answer, public, require_small
from epidsl.analysis.formulas.budget import NODE, attempt, charged, derivative
from epidsl.analysis.formulas.closed_forms import ClosedForms, State
from epidsl.analysis.formulas.equations import Equations
from epidsl.analysis.formulas.symbols import ExactPoint, Quantity, checked, state_names
from epidsl.analysis.numeric import steady_states
from epidsl.analysis.numeric.ambiguities import warn_of_ambiguities
from epidsl.analysis.numeric.endemic import endemic_state
from epidsl.analysis.numeric.study import Study, equations_of, seed_notes
from epidsl.analysis.numeric.vector_field import FieldPrograms, VectorField
from epidsl.diagnostics import Code, error
from epidsl.lowering.engines import choose_engine
from epidsl.model.infection import has_nodes
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


class _AtStart:
    """The differential equations at the initial state, as numbers and as checked formulas."""

    def __init__(self, inputs: Inputs, engine: str) -> None:
        self.field = VectorField(FieldPrograms(inputs, engine), inputs.overrides)
        self.state = self.field.initial()
        if self.field.system.node_axis:
            require_small(self.state.size, "the Jacobian")
        self.field.check(self.state)
        self.names = state_names(inputs, range(len(self.state)), self.field.place_names())
        self.changes = [Quantity(None, float(x)) for x in self.field.change(self.state).ravel()]
        self.notes = ["Values are at the initial state."]
        self.notes += [*self.field.class_notes(), *seed_notes(inputs, with_cases=True)]
        if self.field.programs.is_stepped:
            self.notes.append("Time is discrete: the equations are the changes in one step.")
        elif inputs.model.is_discrete:
            self.notes.append("Probabilities are read as rates; 'chain' gives the discrete step.")
        self.equations = equations = attempt(lambda: Equations(inputs))
        if equations and (written := attempt(equations.derivatives)):
            self.value = ExactPoint(equations.words, inputs, self.state)
            pairs = zip(written.values(), self.changes, strict=True)
            self.changes = [
                checked(expr, change.value, self.value, self.state.sum()) for expr, change in pairs
            ]
        if not self.field.system.node_axis and any(x.expr is None for x in self.changes):
            self.notes.append("With many groups or a stopped flow, some entries have no formula.")


def _engine(inputs: Inputs, engine: str | None) -> str:
    """Without networks, the engines have the same differential equations."""
    if has_nodes(inputs.model):
        return choose_engine(inputs.model, engine)
    choose_engine(inputs.model, engine or "markov")
    return "ode"


def odes(inputs: Inputs, engine: str | None = None) -> Answer:
    engine = _engine(inputs, engine)
    if has_nodes(inputs.model):
        return indexed_equations(inputs, engine)
    start = _AtStart(inputs, engine)
    return Answer(dict(zip(start.names, map(public, start.changes), strict=True)), start.notes)


def jacobian(inputs: Inputs, engine: str | None = None) -> Answer:
    if (engine := _engine(inputs, engine)) == "pair":
        message = "the engine 'pair' has no Jacobian to show"
        raise error(Code.NOT_DERIVABLE, message, hint="use the engine 'degree' or 'markov'")
    start = _AtStart(inputs, equations_of(engine))
    require_small(start.state.size, "the Jacobian")
    equations, exprs = start.equations, [change.expr for change in start.changes]

    def differentiate() -> list[list[Quantity]]:
        assert equations
        totals, unknowns = equations.changing_totals, equations.unknowns.values()

        def row(expr: Expr) -> Iterator[Quantity]:
            slopes = {x: derivative(expr, x) for x in expr.free_symbols & {*unknowns, *totals}}
            for x in unknowns:
                through = [x, *(n for n, total in totals.items() if total.has(x))]
                found = charged(Add(*(slopes.get(symbol, 0) for symbol in through)), 5 * NODE)
                yield public(Quantity(found, start.value(found)))

        return [list(row(expr)) for expr in exprs]

    notes = ["N is constant if the transitions conserve it."]
    if not (rows := attempt(differentiate) if None not in exprs else None):
        numbers = start.field.slope(start.state, hold_totals=True).dense
        rows = [[Quantity(None, x if abs(x) > 1e-25 else 0.0) for x in r] for r in numbers.tolist()]
        notes = ["N is constant if no single transition changes it.", NO_CLOSED_FORM]
    content = {
        a: dict(zip(start.names, row, strict=True))
        for a, row in zip(start.names, rows, strict=True)
    }
    note = "Entry (i, j) is the derivative of the equation of i with respect to j."
    return Answer(content, [note, *notes, *start.notes])


def equilibria(study: Study) -> Answer:
    if not study.programs.system.node_axis:
        require_small(study.start.size, "the Jacobian")
    _ = study.generations  # raises if the Jacobian has no value there
    warn_of_ambiguities(study)
    model, infection, forms = study.model, study.infection, ClosedForms(study)
    free = steady_states.moving_states(model, infection.bystanders)
    found = {"disease_free": (study.disease_free, forms.disease_free)}
    notes = [*study.assumptions(), "Stable means locally stable: no small disturbance grows."]
    notes += ["Counts are totals over the nodes."] * bool(study.programs.system.node_axis)
    stable = {"disease_free": steady_states.is_stable(study.field, study.disease_free, free)}
    if (endemic := endemic_state(study, free)) is None:
        notes.append("No endemic state was found: the infection dies out.")
    else:
        found["endemic"] = (endemic.state, attempt(lambda: forms.equilibrium(free, endemic.state)))
        stable["endemic"] = endemic.is_stable
        if stable["disease_free"] and endemic.is_stable:
            notes.append("The model is bistable: a few cases die out, but many may not.")
    content: dict[str, object] = {key: _counts(forms, *pair) for key, pair in found.items()}
    content["stable"] = stable
    return Answer(content, notes + [NO_CLOSED_FORM] * any(x is None for _, x in found.values()))


def _counts(forms: ClosedForms, numbers: Array, written: State | None) -> dict[str, Quantity]:
    study = forms.study
    names = state_names(study.inputs, range(len(numbers)))
    totals = study.field.people(numbers).sum(axis=1) if study.programs.system.node_axis else numbers
    counts = [Quantity(None, float(number)) for number in totals.ravel()]
    if written:
        point = forms.point(state=numbers)
        pairs = zip(written.values(), numbers.ravel(), strict=True)
        counts = [public(checked(x, number, point, numbers.sum()), forms) for x, number in pairs]
    # The dead have no count at rest if they keep piling up.
    change = study.field.change(numbers)
    growing = state_names(
        study.inputs, (s for s in steady_states.sinks(study.model) if change[s].any())
    )
    return {name: count for name, count in zip(names, counts, strict=True) if name not in growing}

"""The checker: from a syntax tree to a description, or to a list of all its errors."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from sympy import Expr

from epidsl.diagnostics import Code, Report, error
from epidsl.ir.functions import Reduction
from epidsl.ir.symbols import is_primed, primed
from epidsl.model import lints, nodes, reading
from epidsl.model.actions import followers, lower_event, lower_seeding
from epidsl.model.bare_dates import as_text
from epidsl.model.declarations import LabelReader, declare, listed_in
from epidsl.model.description import Description, Move, Schedule, Series, SetCount, Setting
from epidsl.model.expressions import Expressions
from epidsl.model.fitting import lower_fit, with_replacements
from epidsl.model.flows import warn_of_repeated_totals
from epidsl.model.layers import lower_layers, lower_travel
from epidsl.model.names import at_most_one, one_of, unknown
from epidsl.model.parameters import Parameters
from epidsl.model.rate_lints import warn_of_totals
from epidsl.model.references import TIME, Entry, meanings, uses_state
from epidsl.model.scope import Scope
from epidsl.model.transitions import TransitionTable
from epidsl.syntax import tree

ENGINES = ("ode", "degree", "markov", "pair", "stochastic", "leap")
_SETTINGS = ("engine", "until", "every", "step", "runs", "seed", "start", "rtol", "atol")


def describe(
    file: tree.File,
    path: Path,
    read_labels: LabelReader,
    data: tuple[Any, ...] = (),
    over_time: Collection[str] = (),
) -> Description:
    """`path` is the folder from which the model's paths start.

    The `data` replace the files of the fit. The parameters `over_time` will be given time series.
    """
    report, folder = Report(), with_replacements(file, path, data)
    names, people = declare(file, folder, read_labels, report)
    expressions = Expressions(names, people, report, folder)
    for macro in (*file.all(tree.Let), *file.all(tree.Output)):
        if names.places.get(macro.name.text) is macro.name.place:
            expressions.macros[macro.name.text] = macro
    for setting in file.all(tree.Setting):
        if setting.name.text == "start":
            with report.collecting():
                expressions.start = reading.parse_date(as_text(setting.value))

    parameters = Parameters(file, expressions, over_time)
    for name in names.of_kind("parameter"):
        parameters.get(name)
    population = _population(file, parameters, expressions)
    layers = lower_layers(file, expressions)
    travel = lower_travel(file, expressions)
    table = TransitionTable(expressions, layers, any(layer.is_commute for layer in travel))
    for transition in file.all(tree.Transition):
        with report.collecting():
            table.add(transition)
    initial: list[Move | SetCount] = []
    for line in file.all(tree.Seeding):
        with report.collecting():
            initial.append(lower_seeding(line, population is not None, expressions))

    title = at_most_one(file.all(tree.Title), "model", report)
    model = Description(
        source=file.source,
        title=title.text if title else Path(file.source.name).stem,
        is_discrete=_is_discrete(file, report),
        people=people,
        infected=listed_in(file.all(tree.Infected), "compartment", names),
        infections=listed_in(file.all(tree.Infections), "transition", names),
        parameters=parameters.lowered,
        population=population,
        layers=layers,
        transitions=tuple(table.rows),
        branchings=tuple(table.branchings),
        initial=tuple(initial),
        events=tuple(lower_event(event, expressions) for event in file.all(tree.Event)),
        settings=_settings(file, expressions),
        start=expressions.start,
        outputs=_outputs(file, expressions),
        measures=_measures(file, expressions),
        fit=lower_fit(file, expressions, data, over_time),
        networks=nodes.lower_networks(file, expressions),
        travel=travel,
        mentions=nodes.mentions(file, expressions),
        files=tuple(dict.fromkeys(path / text.text for text in file.anywhere(tree.Text))),
        folder=path,
        given_data=data,
    )
    nodes.check_nodes(model, report)
    _check_lets(file, expressions)
    _check_schedules(model, report)
    if not report.has_errors:
        _check_for_people(model, report)
    report.raise_errors()
    lints.warn_of_unused(model, expressions.used, names, report)
    lints.warn_of_unreachable(model, names, report)
    lints.warn_of_double_deaths(model, report)
    lints.warn_of_overlapping_counts(model, report)
    lints.warn_of_idle_layers(model, report)
    lints.warn_of_last_counts(model, report)
    warn_of_totals(file, model, report)
    warn_of_repeated_totals(file, model, report)
    return replace(model, warnings=report.diagnostics)


def _is_discrete(file: tree.File, report: Report) -> bool:
    with report.collecting():
        if time := at_most_one(file.all(tree.Time), "time", report):
            return one_of(time.kind, ("continuous", "discrete"), "time") == "discrete"
    return False


def _population(file: tree.File, parameters: Parameters, expressions: Expressions) -> str | None:
    statement = at_most_one(file.all(tree.Population), "population", expressions.report)
    if statement is None or (population := parameters.population()) is None:
        return None
    if (
        population.varies
        or len(population.axes) > len(statement.axes)
        or any(map(is_primed, population.axes))
    ):
        message = "the population must be constant, and can depend only on its own indices"
        hint = "index it, as in population[age]; use births and deaths to change it over time"
        expressions.report.add(Code.MISPLACED, message, statement.place, hint)
    return population.name


def _settings(file: tree.File, expressions: Expressions) -> dict[str, Setting]:
    settings: dict[str, Setting] = {}
    for setting in file.all(tree.Setting):
        name, node = setting.name.text, setting.value
        with expressions.report.collecting():
            if name not in _SETTINGS:
                raise unknown(setting.name, _SETTINGS, "setting")
            if name in settings:
                raise error(Code.DUPLICATE, f"'{name}' is set twice", setting.name.place)
            if name == "engine":
                value = one_of(node, ENGINES, "engine")
            elif name == "seed" and (seed := reading.whole_number(node)) is not None:
                value = str(seed)  # a float would lose the last digits of a long one
            else:
                scope = Scope("a setting", time=False, counts=False, is_a_time=True)
                value = expressions.lower(node, scope)
            settings[name] = Setting(setting.place, value)
    return settings


def _outputs(file: tree.File, expressions: Expressions) -> tuple[Series, ...]:
    scope = Scope("an output", results=True)
    outputs = {o.name.text: o for o in file.all(tree.Output)}
    return tuple(
        Series(name, o.place, expressions.lower(o.value, scope)) for name, o in outputs.items()
    )


def _measures(file: tree.File, expressions: Expressions) -> tuple[Series, ...]:
    scope = Scope("a measure", results=True, reductions=True)
    report, measures = expressions.report, []
    for measure in file.all(tree.Measure):
        name, value = measure.name.text, expressions.lower(measure.value, scope)
        if name in expressions.measures or name in ("run", "time"):
            report.add(Code.DUPLICATE, f"the name '{name}' is already in use", measure.name.place)
        if _is_series(value):
            hint = "use final(), average(), peak(), peak_time(), sum() or first()"
            message = f"the measure '{name}' must be one number for each run, not a time series"
            report.add(Code.MISPLACED, message, measure.place, hint)
        expressions.measures[name] = value
        measures.append(Series(name, measure.place, value))
    return tuple(measures)


def _is_series(expr: Expr) -> bool:
    if isinstance(expr, Reduction):
        return False
    if expr.is_Atom:
        return expr == TIME or uses_state(expr)
    return any(map(_is_series, expr.args))


def _check_lets(file: tree.File, expressions: Expressions) -> None:
    """A let that nothing uses has its names checked all the same."""
    axes = frozenset([*expressions.people.axes, *map(primed, expressions.people.axes)])
    anywhere = Scope("a let", axes, results=True, reductions=True, layers=(), on_link=True)
    used = set(expressions.used)
    for let in file.all(tree.Let):
        if let.name.text not in used:
            expressions.lower(let.value, anywhere)
    expressions.used = used


def _check_schedules(model: Description, report: Report) -> None:
    changing = followers(model.set_by_events, model.parameters)
    for event in model.events:
        if not isinstance(event.trigger, Schedule):
            continue
        times = (event.trigger.first, event.trigger.period, event.trigger.last)
        for entry in (e for time in times if time is not None for e in meanings(time, Entry)):
            if entry.parameter in changing:
                message = f"this event's time depends on '{entry.parameter}', which events change"
                report.add(
                    Code.MISPLACED, message, event.place, f"write 'when t >= {entry.parameter}'"
                )


def _check_for_people(model: Description, report: Report) -> None:
    has_births = any(not row.losses for row in model.transitions)
    if not (
        model.population or model.people.are_nodes or model.initial or model.events or has_births
    ):
        hint = "add a line such as 'population = 1000', or counts in 'initial'"
        report.add(Code.INCOMPLETE, "the model has no people", model.source.line(1), hint)

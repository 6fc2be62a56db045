"""The 'fit' block: the parameters to estimate, their priors, and the observation model."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from epidsl.diagnostics import Code, ModelError, Place, error, listing
from epidsl.model import reading
from epidsl.model.description import Distribution, Estimate, Fit, Observation
from epidsl.model.expressions import Expressions
from epidsl.model.names import select, spell, unknown
from epidsl.model.references import can_both_hold
from epidsl.model.scope import Scope
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree

# The ways to call each distribution.
_LIKELIHOODS = {
    "normal": ("mean", "mean, sd"),
    "poisson": ("mean",),
    "negative_binomial": ("mean, k",),
    "binomial": ("n, p",),
}
_PRIORS = {
    "normal": ("mean, sd",),
    "lognormal": ("mean_of_log, sd_of_log",),
    "gamma": ("shape, rate",),
    "beta": ("a, b",),
}
_CONSTANT = Scope("a bound or a prior", time=False, counts=False)
_DURATION = Scope("a length of time", time=False, counts=False)


def with_replacements(file: tree.File, path: Path, data: Sequence[Any]) -> reading.Folder:
    """The `data` take the place of the files that the fit reads, in their order."""
    folder = reading.Folder(path)
    calls = [line.value for line in file.all(tree.FitSetting) if reading.is_read(line.value)]
    names = [x.text for call in calls for x in call.arguments[:1] if isinstance(x, tree.Text)]
    if not (data and names):
        return folder
    files = {folder.real_path(name): name for name in names}
    if len(files) != len(data):
        message = f"the fit reads {listing(files.values())}, and {len(data)} tables were given"
        raise error(Code.BAD_OPTION, message, hint="give one for each file, in that order")
    return reading.Folder(path, dict(zip(files, data, strict=True)))


def lower_fit(
    file: tree.File, expressions: Expressions, data: Sequence[Any], over_time: Collection[str]
) -> Fit | None:
    lines = [*file.all(tree.FitSetting), *file.all(tree.Estimate), *file.all(tree.Observation)]
    if not lines:
        return None
    report, tables = expressions.report, []
    for setting in file.all(tree.FitSetting):
        with report.collecting():
            tables.append(_data(setting, expressions))
    tables = tables or [reading.with_data(TableRequest(Path(), lines[0].place), x) for x in data]
    estimates: dict[str, Estimate] = {}
    for line in file.all(tree.Estimate):
        with report.collecting():
            _refuse_repeat(line.name, line.name.text in estimates)
            estimates[line.name.text] = _estimate(line, expressions, over_time)
    observations: list[Observation] = []
    priors: dict[str, Distribution] = {}
    for statement in file.all(tree.Observation):
        left = statement.column
        with report.collecting():
            if isinstance(left, tree.Name) and left.text in estimates:
                _refuse_repeat(left, left.text in priors)
                priors[left.text] = _prior(statement, expressions)
            else:
                new = _observation(statement, expressions)
                named = (x for x in observations if x.name == new.name and x.axes == new.axes)
                _refuse_repeat(left, any(can_both_hold(x.labels, new.labels) for x in named))
                observations.append(new)
    if not (report.has_errors or (estimates and observations)):
        example = "cases ~ poisson(I)" if estimates else "estimate beta in [0.1, 5]"
        message = f"this fit has nothing to {'compare with the data' if estimates else 'estimate'}"
        report.add(Code.INCOMPLETE, message, lines[0].place, f"add a line such as '{example}'")
    return Fit(tuple(tables), tuple(estimates.values()), tuple(observations), priors)


def _refuse_repeat(name: tree.Label, is_repeat: bool) -> None:
    if is_repeat:
        raise error(Code.DUPLICATE, f"'{name.text}' appears twice in the fit", name.place)


def _data(setting: tree.FitSetting, expressions: Expressions) -> TableRequest:
    if setting.name.text != "data":
        raise unknown(setting.name, ["data"], "setting")
    if not reading.is_read(setting.value):
        hint = 'write data = read("cases.csv")'
        raise error(Code.BAD_CALL, "the data must be a table", setting.value.place, hint)
    return reading.table_request(setting.value, expressions.folder, [*reading.OVER_TIME, "series"])


def _estimate(
    line: tree.Estimate, expressions: Expressions, over_time: Collection[str]
) -> Estimate:
    name = line.name.text
    if not (name == "population" and expressions.names.kinds.get(name) == "hidden"):
        if expressions.names.kinds.get(name) == "compartment":
            hint = f"estimate a parameter, and write initial {{ {name} = {name}0 }}"
            raise error(Code.MISPLACED, f"'{name}' is a compartment", line.name.place, hint)
        expressions.names.expect(line.name, "parameter")
    elif line.every:
        message = "the population cannot have a value for each period"
        raise error(Code.MISPLACED, message, line.every.place, "remove 'every'")
    if expressions.parameter(name).varies and not over_time:
        raise changing_estimate(name, line.name.place)
    low, high = (expressions.lower(bound, _CONSTANT) for bound in (line.low, line.high))
    return Estimate(
        line.place, name, low, high, line.every and expressions.lower(line.every, _DURATION)
    )


def changing_estimate(name: str, place: Place) -> ModelError:
    message = f"'{name}' changes in time, so it has no single value to estimate"
    return error(Code.MISPLACED, message, place, "estimate what it depends on")


def _prior(statement: tree.Observation, expressions: Expressions) -> Distribution:
    for extra in [*(statement.selectors or ()), *filter(None, [statement.over])]:
        hint = "a prior is for the whole parameter; for a series of data, quote its name"
        raise error(Code.MISPLACED, "a prior has no index and no 'over'", extra.place, hint)
    return _distribution(statement.distribution, _PRIORS, _CONSTANT, expressions)


def _observation(statement: tree.Observation, expressions: Expressions) -> Observation:
    """With an index on the left, the right side is evaluated for each label in turn."""
    selected = select(expressions.people, statement.selectors or ())
    if selected.compartments:
        message = "the index of a series takes groups or 'patch', and not a compartment"
        raise error(Code.MISPLACED, message, statement.place, "write cases[age], for example")
    named = {*selected.axes, *dict(selected.labels)}
    axes = tuple(axis for axis in expressions.people.axes if axis in named)
    scope = Scope("a fit", frozenset(axes), axes, results=True)
    distribution = _distribution(statement.distribution, _LIKELIHOODS, scope, expressions)
    over = statement.over and expressions.lower(statement.over, _DURATION)
    found = Observation(statement.column.text, distribution, axes, selected.labels, over)
    if statement.over and not (found.is_incidence or expressions.report.has_errors):
        message = "'over' counts the events of a named transition, and this series uses none"
        raise error(Code.MISPLACED, message, statement.over.place, "remove it")
    return found


def _distribution(
    call: tree.Node, known: Mapping[str, tuple[str, ...]], scope: Scope, expressions: Expressions
) -> Distribution:
    if not isinstance(call, tree.Call):
        hint = f"write a distribution, such as normal({spell(call)})"
        raise error(Code.BAD_CALL, "this is not a distribution", call.place, hint)
    family = call.function.text
    if family not in known:
        raise unknown(call.function, known, "prior" if known is _PRIORS else "distribution")
    if call.keywords or len(call.arguments) not in [len(x.split()) for x in known[family]]:
        hint = "write " + " or ".join(f"{family}({form})" for form in known[family])
        raise error(Code.BAD_CALL, f"{family}() has the wrong arguments", call.place, hint)
    arguments = tuple(expressions.lower(argument, scope) for argument in call.arguments)
    return Distribution(call.place, family, arguments, spell(call))

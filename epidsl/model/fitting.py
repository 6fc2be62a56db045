"""The 'fit' block: the parameters to estimate, their priors, and the observation model."""

from __future__ import annotations

from collections.abc import Mapping

from epidsl.diagnostics import Code, error
from epidsl.model import reading
from epidsl.model.description import Distribution, Estimate, Fit
from epidsl.model.expressions import Expressions, Scope
from epidsl.model.names import at_most_one, spell, unknown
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


def lower_fit(file: tree.File, expressions: Expressions) -> Fit | None:
    lines = [*file.all(tree.FitSetting), *file.all(tree.Estimate), *file.all(tree.Observation)]
    if not lines:
        return None
    report, data = expressions.report, None
    with report.collecting():
        data = _data(file.all(tree.FitSetting), expressions)
    estimates: dict[str, Estimate] = {}
    for line in file.all(tree.Estimate):
        with report.collecting():
            _refuse_repeat(line.name, estimates)
            estimates[line.name.text] = _estimate(line, expressions)
    observations: dict[str, Distribution] = {}
    priors: dict[str, Distribution] = {}
    for statement in file.all(tree.Observation):
        left, right = statement.column, statement.distribution
        is_prior = isinstance(left, tree.Name) and left.text in estimates
        with report.collecting():
            _refuse_repeat(left, priors if is_prior else observations)
            if is_prior:
                priors[left.text] = _distribution(right, _PRIORS, _CONSTANT, expressions)
            else:
                scope = Scope("a fit", results=True)
                observations[left.text] = _distribution(right, _LIKELIHOODS, scope, expressions)
    if not (report.has_errors or (estimates and observations)):
        example = "cases ~ poisson(I)" if estimates else "estimate beta in [0.1, 5]"
        message = f"this fit has nothing to {'compare with the data' if estimates else 'estimate'}"
        report.add(Code.INCOMPLETE, message, lines[0].place, f"add a line such as '{example}'")
    return Fit(data, tuple(estimates.values()), observations, priors)


def _refuse_repeat(name: tree.Label, seen: Mapping[str, object]) -> None:
    if name.text in seen:
        raise error(Code.DUPLICATE, f"'{name.text}' appears twice in the fit", name.place)


def _data(settings: list[tree.FitSetting], expressions: Expressions) -> TableRequest | None:
    for other in settings:
        if other.name.text != "data":
            raise unknown(other.name, ["data"], "setting")
    if (setting := at_most_one(settings, "data", expressions.report)) is None:
        return None
    if not reading.is_read(setting.value):
        hint = 'write data = read("cases.csv")'
        raise error(Code.BAD_CALL, "the data must be a table", setting.value.place, hint)
    return reading.table_request(setting.value, expressions.folder, ["dates"])


def _estimate(line: tree.Estimate, expressions: Expressions) -> Estimate:
    name = line.name.text
    if not (name == "population" and expressions.names.kinds.get(name) == "hidden"):
        if expressions.names.kinds.get(name) == "compartment":
            hint = f"estimate a parameter, and write initial {{ {name} = {name}0 }}"
            raise error(Code.MISPLACED, f"'{name}' is a compartment", line.name.place, hint)
        expressions.names.expect(line.name, "parameter")
    if expressions.parameter(name).varies:
        message = f"'{name}' changes in time, so it has no single value to estimate"
        raise error(Code.MISPLACED, message, line.name.place, "estimate what it depends on")
    low, high = (expressions.lower(bound, _CONSTANT) for bound in (line.low, line.high))
    return Estimate(line.place, name, low, high)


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

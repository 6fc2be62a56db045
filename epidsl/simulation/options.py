"""The options of a run: those given, else the model's own, else the defaults; all checked."""

import datetime
import math
import numbers
import secrets
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from epidsl.codegen.driver import Defaults
from epidsl.diagnostics import Code, ModelError, error, listing, suggest
from epidsl.ir.symbols import PATCH
from epidsl.lowering.engines import Method, choose_engine, is_stochastic, method_of
from epidsl.lowering.node_tables import why_no_tables
from epidsl.lowering.system import pools_nodes
from epidsl.model.constants import constant_value
from epidsl.readers.request import days_between
from epidsl.runtime.ensemble import Settings
from epidsl.structure.inputs import Inputs
from epidsl.structure.values import StartValues

BACKENDS = ("auto", "numpy", "numba")
_DEFAULTS = {"until": 100, "every": 1, "step": 0.1, "runs": 1, "rtol": 1e-8}


@dataclass(frozen=True)
class Options(Defaults):
    engine: str
    backend: str
    by: tuple[str, ...]
    workers: int
    tree: bool = False
    # For sweeps. With no columns, runs stop once no measure can change, unless their end is kept.
    measures_only: bool = False
    keep_end: bool = False

    @property
    def settings(self) -> Settings:
        return Settings(self.until, self.step if self.engine == "leap" else 1, self.rtol, self.atol)

    @property
    def time_count(self) -> int:
        return math.ceil(min(self.until / self.every, 1e18)) + 1


def seeded(inputs: Inputs, options: Options) -> tuple[Inputs, Options]:
    """With a seed drawn if one is needed and none is given, and with none if nothing is random."""
    model = inputs.model
    drawn = [
        spec
        for name, spec in model.networks.items()
        if spec.is_random and name not in inputs.given_networks
    ]
    if not (
        is_stochastic(options.engine)
        or drawn
        or any(x.placement.in_one_patch for x in model.initial)
    ):
        return inputs, replace(options, seed=None)
    seed = secrets.randbelow(2**32) if options.seed is None else options.seed
    return replace(inputs, seed=(seed,)), replace(options, seed=seed)


class _Reader:
    def __init__(self, inputs: Inputs, given: Mapping[str, Any]) -> None:
        self._model, self._values = inputs.model, StartValues(inputs)
        self._given = {name: value for name, value in given.items() if value is not None}

    def _raw(self, name: str) -> Any:
        if name in self._given:
            return self._typed(name, self._given[name])
        if name not in self._model.settings:
            return _DEFAULTS.get(name)
        value = self._model.settings[name].value
        return int(value) if isinstance(value, str) else self._values.number(value)

    def _typed(self, name: str, value: Any) -> Any:
        if isinstance(value, datetime.date):
            value = value.isoformat()
        if not isinstance(value, str):
            return value
        if name == "until" and value.count("-") >= 2 and value[:4].isdigit():
            try:
                date = datetime.datetime.fromisoformat(value).replace(tzinfo=None)
            except ValueError:
                raise error(
                    Code.BAD_OPTION, f"'{value}' is not a date", hint="write 2020-03-01"
                ) from None
            if self._model.start is None:
                hint = 'add run { start = "2020-01-01" } to the model'
                raise error(Code.INCOMPLETE, "a date needs the model's start date", hint=hint)
            return days_between(self._model.start, date)
        return int(value) if value.isdecimal() and len(value) < 40 else constant_value(value, name)

    def number(self, name: str, low: float, high: float = math.inf, whole: str = "") -> Any:
        """`whole` says why the number must be whole, if it must."""
        value = self._raw(name)
        if value is None:
            return None
        setting = None if name in self._given else self._model.settings.get(name)
        place = setting.place if setting else None
        if not (_is_number(value) and low <= value < high):
            least = "above 0" if 0 < low < 1e-100 else f"from {low:g}"
            hint = f"give a number {least}" + (f" and below {high:g}" if high < math.inf else "")
            raise error(Code.BAD_OPTION, f"'{name}' cannot be {value!r:.60}", place, hint)
        if whole and value % 1:
            raise error(Code.BAD_OPTION, f"'{name}' cannot be {value}", place, whole)
        return math.floor(value) if value % 1 == 0 and abs(value) < 2**63 else float(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real)


def resolve(inputs: Inputs, given: Mapping[str, Any]) -> Options:
    model, read = inputs.model, _Reader(inputs, given)
    try:
        engine = choose_engine(model, given.get("engine"))
    except ModelError:
        if model.mentions:
            len(inputs.nodes)  # a misspelt label is the better thing to report, and raises here
        raise
    in_steps = model.is_discrete and method_of(model, engine) is Method.STEPS
    steps = "time is discrete, so give a whole number" if in_steps else ""
    whole, above_zero = "give a whole number", 1e-300
    backend = given.get("backend") or "auto"
    if backend not in BACKENDS:
        hint = suggest(str(backend), BACKENDS, f"choose from {listing(BACKENDS)}")
        raise error(Code.BAD_OPTION, f"unknown back end '{backend}'", hint=hint)
    if given.get("step") is not None and engine != "leap":
        message = f"the engine '{engine}' takes no step"
        raise error(
            Code.BAD_OPTION, message, hint="use 'every' to space the outputs, or the engine 'leap'"
        )
    runs = read.number("runs", 1, whole=whole)
    return Options(
        until=read.number("until", 0, whole=steps),
        every=read.number("every", above_zero, whole=steps),
        step=read.number("step", above_zero),
        runs=runs if is_stochastic(engine) else 1,
        seed=read.number("seed", 0, 2.0**63, whole),
        rtol=read.number("rtol", 1e-13, 1),
        atol=read.number("atol", above_zero),
        engine=engine,
        backend=backend,
        by=_axes(inputs, engine, given.get("by") or ()),
        tree=bool(given.get("tree")) and _can_trace(inputs, engine, backend),
        workers=read.number("workers", 1, 1025, whole) or 1,
    )


def _can_trace(inputs: Inputs, engine: str, backend: str) -> bool:
    if reason := why_no_tables(inputs.model):
        message = f"this model cannot give a transmission tree: {reason}"
        raise error(Code.BAD_OPTION, message, hint="leave out the tree")
    if engine != "stochastic" or backend == "numpy":
        hint = "use the engine 'stochastic' and the back end 'numba'"
        message = "this engine or back end does not record who infected whom"
        raise error(Code.BAD_OPTION, message, hint=hint)
    return True


def _axes(inputs: Inputs, engine: str, by: str | Sequence[str]) -> tuple[str, ...]:
    words = by.split(",") if isinstance(by, str) else by if isinstance(by, Iterable) else [by]
    names = tuple(dict.fromkeys(str(word).strip() for word in words))
    axes = list(inputs.model.people.axes)
    if PATCH in names and PATCH in axes and pools_nodes(inputs.model, engine):
        message = f"the engine '{engine}' averages over the nodes, so it has no result by node"
        raise error(Code.WRONG_ENGINE, message, hint="use the engine 'markov' or 'stochastic'")
    for name in names:
        if name not in axes:
            hint = suggest(
                name, axes, f"choose from {listing(axes)}" if axes else "the model has no groups"
            )
            raise error(Code.BAD_OPTION, f"cannot split the results by '{name}'", hint=hint)
    return names

"""Which engines can run a model, and what kind of simulator each then is."""

import enum

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.model.check import ENGINES
from epidsl.model.description import Description, Schedule
from epidsl.model.functions import Equal
from epidsl.model.references import TIME, uses_state


class Method(enum.Enum):
    EQUATIONS = "equations"
    EXACT = "exact"
    STEPS = "steps"


def default_engine(model: Description) -> str:
    if "engine" in model.settings:
        return str(model.settings["engine"].value)
    return "markov" if model.is_discrete else "ode"


def is_stochastic(engine: str) -> bool:
    return engine in ("stochastic", "leap")


def method_of(model: Description, engine: str) -> Method:
    if engine == "leap" or (model.is_discrete and engine != "ode"):
        return Method.STEPS
    return Method.EXACT if engine == "stochastic" else Method.EQUATIONS


def objection(model: Description, engine: str) -> str | None:
    """Why an engine cannot run a model."""
    if engine in ("degree", "pair"):
        return "it needs a network"
    if engine == "leap" and model.is_discrete:
        return "it leaps in continuous time, and the model's time is discrete"
    for event in model.events:
        for test in () if isinstance(event.trigger, Schedule) else event.trigger.atoms(Equal):
            on_time = test.has(TIME) and (not model.is_discrete or engine == "ode")
            on_counts = uses_state(test) and not is_stochastic(engine) and 0 not in test.args
            if on_time or on_counts:
                return f"line {event.place.line} waits for '==' on a smooth value; use '>='"
    return None


def possible_engines(model: Description) -> list[str]:
    return [engine for engine in ENGINES if objection(model, engine) is None]


def choose_engine(model: Description, engine: str | None) -> str:
    place = (
        model.settings["engine"].place if engine is None and "engine" in model.settings else None
    )
    engine = default_engine(model) if engine is None else engine
    hint = f"these can run it: {listing(possible_engines(model)) or 'none'}"
    if engine not in ENGINES:
        raise error(
            Code.BAD_OPTION, f"unknown engine '{engine}'", hint=suggest(str(engine), ENGINES, hint)
        )
    if reason := objection(model, engine):
        raise error(
            Code.WRONG_ENGINE, f"the engine '{engine}' cannot run this model: {reason}", place, hint
        )
    return engine

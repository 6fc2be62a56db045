"""Which engines can run a model, and which numerical method each of them uses."""

import enum
from collections.abc import Iterator

from sympy import Expr

from epidsl.diagnostics import Code, error, listing, suggest
from epidsl.ir.functions import Abs, Comparison, Equal, ShareOfPatches
from epidsl.ir.symbols import Reference
from epidsl.lowering.system import pools_nodes
from epidsl.model.check import ENGINES
from epidsl.model.description import Description, Move, Schedule, SetCount
from epidsl.model.references import TIME, Contacts, mask, meanings, tells_nodes_apart, uses_state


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


def why_unsupported(model: Description, engine: str) -> str | None:
    """Why an engine cannot run a model."""
    if reason := _unsupported_structure(model, engine):
        return reason
    if engine == "leap" and model.is_discrete:
        return "tau-leaping needs continuous time, and the model's time is discrete"
    for event in model.events:
        for test in () if isinstance(event.trigger, Schedule) else event.trigger.atoms(Equal):
            on_time = test.has(TIME) and (not model.is_discrete or engine == "ode")
            on_counts = uses_state(test) and not is_stochastic(engine) and 0 not in test.args
            if on_time or on_counts:
                return f"line {event.place.line} tests a continuous value with '=='; use '>='"
    return None


def _unsupported_structure(model: Description, engine: str) -> str | None:
    people, rows = model.people, model.transitions
    if engine == "pair" and not people.are_nodes:
        return "it needs a contact network"
    if engine == "degree" and not model.layer_networks:
        return "it needs a network"
    if people.are_nodes and is_stochastic(engine) and method_of(model, engine) is Method.STEPS:
        if any(row.flow for row in rows):
            return "with time steps on a contact network, transitions need 'at', not 'flow'"
    for row in rows if model.is_discrete and engine != "ode" else ():
        if row.contact and isinstance(row.phase, str):
            return "in discrete time, a contact must change a compartment, not only a group"
        if row.gains and isinstance(row.changes, int) and row.changes != row.phase:
            return f"line {row.place.line} changes two diseases, which discrete time does not allow"
    if not pools_nodes(model, engine):
        return None
    if any(model.networks[name].axis for name in model.layer_networks):
        return "it does not support a separate network for each group"
    if any(map(_singles_out_nodes, _after_the_start(model))):
        return "it averages over nodes, and the model refers to particular nodes after the start"
    if engine == "ode" and any(map(_tests_degree, _after_the_start(model))):
        return "it gives each node the mean degree, and the model selects nodes by their degree"
    if people.live_in_patches:
        if len(model.layer_networks) > 1 or any(
            x.is_commute or x.is_per_link for x in model.travel
        ):
            return "the only travel that it supports is 'migrate ... at' along one network"
    return _unsupported_by_pairs(model) if engine == "pair" else None


def _after_the_start(model: Description) -> Iterator[Expr]:
    yield from model.dynamics()
    yield from (series.value for series in (*model.outputs, *model.measures))
    for action in model.actions():
        yield action.amount
        if isinstance(action, Move):
            yield mask((*action.labels, *action.regroup))
        elif isinstance(action, SetCount):
            yield mask(action.cohort.labels)


def _singles_out_nodes(expr: Expr) -> bool:
    """A class knows its degree, and nothing else of its nodes."""
    return tells_nodes_apart(
        expr.xreplace(dict.fromkeys(_degrees(expr), TIME)).replace(ShareOfPatches, Abs)
    )


def _tests_degree(expr: Expr) -> bool:
    return any(map(_degrees, expr.atoms(Comparison)))


def _degrees(expr: Expr) -> list[Expr]:
    return [x for x in expr.atoms(Reference) if getattr(x.meaning, "attribute", "") == "degree"]


def _unsupported_by_pairs(model: Description) -> str | None:
    rows = model.transitions
    if model.is_discrete:
        return "it needs continuous time"
    if len(model.layers) > 1 or model.people.groups:
        return "it supports only one layer, and no groups"
    if any(x.flow or (x.contact and x.contact.is_any) or meanings(x.rate, Contacts) for x in rows):
        return "it supports 'at' and 'by', but not 'flow', 'any' or contacts()"
    if any(map(tells_nodes_apart, model.dynamics())):
        return "its rates must be the same at every node"
    if any(isinstance(action, Move) for action in model.actions()):
        return "its events can change parameters, but cannot move people"
    return None


def possible_engines(model: Description) -> list[str]:
    return [engine for engine in ENGINES if why_unsupported(model, engine) is None]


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
    if reason := why_unsupported(model, engine):
        raise error(
            Code.WRONG_ENGINE, f"the engine '{engine}' cannot run this model: {reason}", place, hint
        )
    return engine

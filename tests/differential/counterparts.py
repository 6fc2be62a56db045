"""For each engine, a form of a model that it can run and that the reference solves exactly."""

from dataclasses import replace

import numpy as np

from differential.description import Network, Seeding, Setting, words
from differential.expressions import degrees
from differential.growth import with_spread


class NotComparable(Exception):
    """The engine does not take the model, or the reference has nothing exact to set beside it."""


def for_engine(model, engine):
    if engine == "pair" and model.has_nodes and model.layers_of("network"):
        model = within_reach_of_pairs(model)
    if engine in ("degree", "pair") or (engine == "ode" and model.has_nodes):
        # These pool their nodes, so they cannot split a result by node.
        return replace(model, by=tuple(axis for axis in model.by if axis != "patch"))
    return model


def within_reach_of_pairs(model):
    """Few random models suit `pair`, so leave out the parts that it refuses."""
    layer = model.layers_of("network")[0]
    edges = {(*sorted(x[:2]), 1, None) for x in model.networks[layer.over].edges if x[0] != x[1]}
    rules = [x for x in model.transitions if not (x.is_flow or "contacts" in words(x.rate))]
    events = [x for x in model.events if all(isinstance(y, Setting) for y in x.actions)]
    return replace(
        model,
        networks=model.networks | {layer.over: Network(tuple(sorted(edges)))},
        layers=(layer,),
        transitions=tuple(replace(rule, is_any=False, via=()) for rule in rules),
        events=tuple(events),
    )


def method_of(model, engine):
    if engine == "leap":
        return "leaps"
    if engine == "stochastic":
        return "steps" if model.is_discrete else "jumps"
    return "mean steps" if model.is_discrete and engine != "ode" else "equations"


def mean_field(model, engine):
    """A model for the engine, and the model and method that give the reference the same answer."""
    method = method_of(model, engine)
    if engine == "markov" or not model.patches or (engine == "ode" and not model.has_nodes):
        return model, model, method
    nodes = {"patch", *model.patches}
    later = model.mentions((model.transitions, model.layers, model.events))
    if later & nodes or (engine == "ode" and "degree" in later):
        raise NotComparable
    starts_evenly = not model.mentions((model.initial, model.population)) & nodes
    is_simple = not model.node_groups and [*map(is_plain, model.networks.values())] == [True]
    # On a regular network with an even start, all nodes stay alike.
    if engine != "pair" and is_simple and starts_evenly and np.ptp(degrees(model, "route0")) == 0:
        return model, model, method
    # Where hazards add, pooling the nodes is the same as spreading each edge over a class.
    hazards_add = method == "equations" and not any(rule.is_any for rule in model.transitions)
    if engine == "ode" and hazards_add:
        return model, replace(model, pooling="ode"), method
    if engine == "degree" and is_simple and (hazards_add if model.has_nodes else starts_evenly):
        return model, replace(model, pooling="degree"), method
    if not model.has_nodes:
        raise NotComparable
    model = with_spread(model, 0)  # without infection, the network does not matter
    return model, model, method


def is_plain(network):
    is_unweighted = all(weight == 1 and u != v for u, v, weight, _ in network.edges)
    return is_unweighted and not (network.is_directed or network.axis)


def as_couples(model):
    """Where each node has one edge and no rate uses a count, `pair` gives the exact mean."""
    rates = [(x.rate, x.targets.values()) for x in model.transitions] + [
        x.factor for x in model.layers
    ]
    if not model.has_nodes or model.mentions((rates, model.events)) & {"N", *model.compartments}:
        raise NotComparable
    nodes = model.patches
    edges = tuple((u, v, 1, None) for u, v in zip(nodes[::2], nodes[1::2], strict=True))
    seeds = [("I", 0), ("I", 2), ("R", 3), ("W", 1), ("W", 2), ("W", 4)]
    initial = tuple(Seeding(f'{x}["{nodes[i]}"]', "1") for x, i in seeds if x in model.labels)
    return replace(model, networks=dict.fromkeys(model.networks, Network(edges)), initial=initial)

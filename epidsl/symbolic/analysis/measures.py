"""The numbers through which a network enters a formula."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError

from epidsl.structure.inputs import Array, Inputs
from epidsl.structure.networks import largest_eigenvalue
from epidsl.symbolic.analysis.bounded import NoFormula
from epidsl.symbolic.analysis.field import Field
from epidsl.symbolic.analysis.perron import perron_root
from epidsl.symbolic.builder import Builder
from epidsl.symbolic.commuting import LINKS, Commuters
from epidsl.symbolic.program import edge_axis


def only_network(inputs: Inputs) -> str:
    if len(names := inputs.model.layer_networks) != 1:
        raise NoFormula
    return names[0]


def degree_moments(inputs: Inputs) -> tuple[float, float]:
    """The mean degree, and the mean of its square."""
    degrees = inputs.places.node_values(only_network(inputs), "degree")
    if not degrees.any():
        raise NoFormula
    return float(degrees.mean()), float((degrees**2).mean())


def network_eigenvalue(inputs: Inputs) -> float:
    name, places = only_network(inputs), inputs.places
    return places.store.get(
        "Lambda_max", name, lambda: largest_eigenvalue(places.networks[name].without_loops())
    )


def commuting_eigenvalue(field: Field, state: Array) -> float:
    """Of M = G G^T n. The sum over groups of G^T n G has the same one, and a row for each patch."""
    builder = Builder(field.programs.system)
    assert isinstance(builder.company, Commuters)
    shares = builder.define("shares", builder.company.shares(0))
    program, field = builder.finish([shares], checks=False), field.anew()
    links, system = field.system.links_for(LINKS, field.system.inputs), field.system
    (on_edges,) = field.results(program, state, (edge_axis(LINKS), *system.groups))
    size, residents = state.shape[1], state[list(system.people.living)].sum(axis=0)
    strata = [
        (csr_array((share, links.far, links.start), (size, size)), people)
        for share, people in zip(
            on_edges.reshape(len(links.far), -1).T, residents.reshape(size, -1).T, strict=True
        )
    ]

    def meet(values: Array) -> Array:
        return np.sum([(people * (trips @ values)) @ trips for trips, people in strata], axis=0)

    try:
        return perron_root(meet, np.ones(size))
    except (ArpackError, np.linalg.LinAlgError):
        raise NoFormula from None

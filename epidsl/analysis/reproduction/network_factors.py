"""The numbers through which a network enters a formula."""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import ArpackError

from epidsl.analysis.formulas.budget import NoFormula
from epidsl.analysis.numeric.vector_field import VectorField
from epidsl.ir.program import edge_axis
from epidsl.linalg.perron import largest_eigenvalue, perron_root
from epidsl.lowering.builder import Builder
from epidsl.lowering.commuting import LINKS, Commuters
from epidsl.runtime.arrays import Array
from epidsl.structure.inputs import Inputs


def only_network(inputs: Inputs) -> str:
    if len(names := inputs.model.layer_networks) != 1:
        raise NoFormula
    return names[0]


def degree_moments(inputs: Inputs) -> tuple[float, float]:
    """The mean degree, and the mean of its square."""
    degrees = inputs.nodes.node_values(only_network(inputs), "degree")
    if not degrees.any():
        raise NoFormula
    return float(degrees.mean()), float((degrees**2).mean())


def network_eigenvalue(inputs: Inputs) -> float:
    name, nodes = only_network(inputs), inputs.nodes
    return nodes.store.get(
        "Lambda_max", name, lambda: largest_eigenvalue(nodes.networks[name].without_loops())
    )


def commuting_eigenvalue(field: VectorField, state: Array) -> float:
    """Of M = G G^T n. The sum over groups of G^T n G has the same one, and a row for each patch."""
    builder = Builder(field.programs.system)
    assert isinstance(builder.contacts.present, Commuters)
    shares = builder.define("shares", builder.contacts.present.shares(0))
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

"""A model's nodes: its networks, joined by label onto one axis."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csr_array

from epidsl.diagnostics import Code, Report, error, listing, suggest
from epidsl.model.description import Description, NodeMention
from epidsl.readers.networks.labels import Named
from epidsl.readers.networks.network import canonical
from epidsl.runtime.arrays import Array
from epidsl.structure.networks import Network
from epidsl.structure.store import Store

_MOST_SUGGESTIONS = 20_000


@dataclass(frozen=True, eq=False)
class Nodes:
    model: Description
    networks: Mapping[str, Network]  # each over its own nodes
    labels: Sequence[str]
    positions: Mapping[str, NDArray[np.intp] | None]  # of each network's nodes; None: the same
    store: Store = field(default_factory=Store)

    def __len__(self) -> int:
        return len(self.labels)

    def matrices(self, name: str) -> list[csr_array]:
        """A network's weights over all the nodes: one matrix, or one for each label of its axis."""
        network, axis = self.networks[name], self.model.networks[name].axis
        own = (
            [network.by_group[label] for label in self.model.people.groups[axis]]
            if axis
            else [network.weights]
        )
        return [self._placed(name, matrix) for matrix in own]

    def _placed(self, name: str, matrix: csr_array) -> csr_array:
        if (positions := self.positions[name]) is None:
            return matrix
        entries = matrix.tocoo()
        ends = positions[entries.row], positions[entries.col]
        return canonical(coo_array((entries.data, ends), shape=(len(self), len(self))))

    def node_values(self, name: str, attribute: str) -> Array:
        values, positions = self.networks[name].node_values(attribute), self.positions[name]
        if positions is None or isinstance(values, float):
            return np.asarray(values, dtype=np.float64)
        placed = np.full(len(self), 0.0 if attribute in ("degree", "strength") else np.nan)
        placed[positions] = values
        return placed

    @cached_property
    def degree(self) -> Array:
        """Over all the layers."""
        degrees = [self.node_values(name, "degree") for name in self.model.layer_networks]
        return sum(degrees, np.zeros(len(self)))

    @cached_property
    def groups(self) -> dict[str, NDArray[np.intp]]:
        """For each axis that a column of the nodes gives, each person's position on it."""
        found: dict[str, NDArray[np.intp]] = {}
        for axis in self.model.people.groups if self.model.people.are_nodes else ():
            for name, network in self.networks.items():
                if axis in network.texts:
                    self._add_groups(name, axis, found.setdefault(axis, np.full(len(self), -1)))
            if axis in found and found[axis].min() < 0:
                message = f"the node '{self.labels[int(found[axis].argmin())]}' has no {axis}"
                place = next(iter(self.model.networks.values())).place
                raise error(Code.LABEL_MISMATCH, message, place, "list every node in 'nodes'")
        return found

    def _add_groups(self, name: str, axis: str, known: NDArray[np.intp]) -> None:
        network, labels = self.networks[name], self.model.people.groups[axis]
        words, which = np.unique(network.texts[axis], return_inverse=True)
        given = np.array([labels.index(word) if word in labels else -1 for word in words])[which]
        at: Any = slice(None) if self.positions[name] is None else self.positions[name]
        for node in np.flatnonzero((given < 0) | ((known[at] >= 0) & (known[at] != given)))[:1]:
            word = str(words[which[node]])
            message = f"in '{name}', the node '{network.labels[node]}' has the {axis} '{word}'"
            hint = suggest(word, labels, f"{axis} has {listing(labels)}")
            if given[node] >= 0:
                hint = "give the node the same group in every network"
            raise error(Code.LABEL_MISMATCH, message, self.model.networks[name].place, hint)
        known[at] = given


def joined(model: Description, networks: dict[str, Network]) -> Nodes:
    labels = next(iter(networks.values())).labels
    for name, network in networks.items():
        if network.labels != labels and (new := [x for x in network.labels if x not in labels]):
            if len(new) == len(network.labels):
                message = f"'{name}' shares no node with the networks before it"
                hint = f"nodes are matched by label: it has '{new[0]}', and they have '{labels[0]}'"
                raise error(Code.LABEL_MISMATCH, message, model.networks[name].place, hint)
            labels = Named([*labels, *new])
    positions = {
        name: None
        if network.labels == labels
        else np.array([labels.index(x) for x in network.labels])
        for name, network in networks.items()
    }
    nodes, report = Nodes(model, networks, labels, positions), Report()
    for mention in model.mentions:
        with report.collecting():
            (_check_value if mention.network else _check_label)(nodes, mention)
    report.raise_errors()
    return nodes


def _check_label(nodes: Nodes, mention: NodeMention) -> None:
    label, people = mention.label, nodes.model.people
    if mention.group_axis and label in nodes.labels:
        message = f"'{label}' is a label of {mention.group_axis} and of a node"
        hint = f'write {mention.group_axis} = "{label}" or patch = "{label}"'
        raise error(Code.UNKNOWN_LABEL, message, mention.place, hint)
    if not mention.group_axis and label not in nodes.labels:
        known = [*nodes.labels[:_MOST_SUGGESTIONS], *people.compartments]
        known += [other for labels in people.groups.values() for other in labels]
        hint = suggest(label, known, f"the nodes are {listing(nodes.labels[:4])}, ...")
        raise error(Code.UNKNOWN_LABEL, f"unknown label '{label}'", mention.place, hint)


def _check_value(nodes: Nodes, mention: NodeMention) -> None:
    name, attribute = mention.network or "", mention.label
    if nodes.networks[name].node_values(attribute) is None:
        known = nodes.networks[name].value_names()
        hint = suggest(attribute, known, f"it has {listing(known)}")
        raise error(Code.UNKNOWN_NAME, f"'{name}' has no value '{attribute}'", mention.place, hint)
    for node in np.flatnonzero(np.isnan(nodes.node_values(name, attribute)))[:1]:
        message = f"'{name}' has no {attribute} for the node '{nodes.labels[node]}'"
        raise error(Code.LABEL_MISMATCH, message, mention.place, "list every node in 'nodes'")

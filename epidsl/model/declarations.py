"""The first pass: every name that a model declares, and its kinds of people."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

from epidsl.diagnostics import Code, ModelError, Report, error
from epidsl.model import reading
from epidsl.model.layers import network_of
from epidsl.model.names import BUILT_IN, Names, is_name
from epidsl.model.people import Disease, People
from epidsl.model.routes import routes_of, staged_compartment
from epidsl.model.transitions import stage_count
from epidsl.readers.request import TableRequest
from epidsl.syntax import tree

MAX_STATES = 1024
MAX_GROUPS = 100_000

LabelReader = Callable[[TableRequest, str], tuple[str, ...]]


def declare(
    file: tree.File, folder: reading.Folder, read_labels: LabelReader, report: Report
) -> tuple[Names, People]:
    names = Names(report)
    diseases = _diseases(file, names, report)
    groups: dict[str, tuple[str, ...]] = {}
    for statement in file.all(tree.Groups):
        if names.declare(statement.axis, "group axis"):
            with report.collecting():
                groups[statement.axis.text] = _labels(statement, folder, read_labels, names)
    if not diseases or len(groups) < len(names.of_kind("group axis")):
        report.raise_errors()  # all later errors would be echoes of this one

    for parameter in file.all(tree.Parameter):
        names.declare(parameter.name, "parameter")
    for network in file.all(tree.Network):
        names.declare(network.name, "network")
    for let in file.all(tree.Let):
        names.declare(let.name, "let")
    for transition in file.all(tree.Transition):
        if transition.name:
            names.declare(transition.name, "transition")
    for output in file.all(tree.Output):
        # 'beta = beta' only shows a parameter or a let, so the name keeps its one meaning.
        is_shown = is_name(output.value, output.name.text) and output.name.text not in (
            "run",
            "date",
        )
        if not (is_shown and names.kinds.get(output.name.text) in ("parameter", "let")):
            names.declare(output.name, "output")

    dead = listed_in(file.all(tree.Dead), "compartment", names)
    taken, networks = frozenset([*names.kinds, *BUILT_IN]), names.of_kind("network")
    are_nodes = any(network_of(layer, networks) for layer in file.all(tree.ContactLayer))
    if are_nodes and (travel := file.all(tree.TravelLayer)):
        message = "a model cannot have both a contact network of people and travel between patches"
        hint = "for contacts within patches, use a contact matrix or 'everyone'"
        raise error(Code.MISPLACED, message, travel[0].place, hint)
    in_patches = bool(networks) and not are_nodes
    people = People(diseases, groups, frozenset(dead), {}, taken, are_nodes, in_patches)
    if people.state_count <= MAX_STATES:
        people = replace(people, stages=_stages(file, people))
    if people.state_count > MAX_STATES:
        message = f"the model has {people.state_count:,} joint states; the limit is {MAX_STATES:,}"
        place = file.all(tree.Compartments)[-1].place
        raise error(Code.TOO_LARGE, message, place, "use fewer stages or diseases")
    if math.prod(map(len, groups.values())) > MAX_GROUPS:
        message = f"the 'groups' lines combine to more than {MAX_GROUPS:,} groups"
        raise error(Code.TOO_LARGE, message, file.all(tree.Groups)[-1].place)
    return names, people


def listed_in(
    lines: Sequence[tree.Dead | tree.Infected | tree.Infections], kind: str, names: Names
) -> tuple[str, ...]:
    found = []
    for word in (word for line in lines for word in line.names):
        with names.report.collecting():
            found.append(names.expect(word, kind))
    return tuple(dict.fromkeys(found))


def _diseases(file: tree.File, names: Names, report: Report) -> tuple[Disease, ...]:
    lines = file.all(tree.Compartments)
    if not lines:
        hint = "add a line such as 'compartments S, I, R'"
        report.add(Code.INCOMPLETE, "the model has no compartments", file.source.line(1), hint)
    diseases: dict[str, Disease] = {}
    for line in lines:
        name = line.disease.text if line.disease else ""
        compartments = tuple(word.text for word in line.names if names.declare(word, "compartment"))
        if name in diseases or (not name and len(lines) > 1 and line is not lines[0]):
            hint = "join the lines, or name each disease, as in 'compartments flu: S1, I1'"
            message = "several 'compartments' lines need different disease names"
            report.add(Code.DUPLICATE, message, line.place, hint)
            name = f"{name} {line.place.line}"
        if compartments:
            diseases[name] = Disease(name, compartments)
    return tuple(diseases.values())


def _labels(
    statement: tree.Groups, folder: reading.Folder, read_labels: LabelReader, names: Names
) -> tuple[str, ...]:
    if not isinstance(statement.labels, tuple):
        if not reading.is_read(statement.labels):
            hint = "list them after a colon, or read() them from a table"
            message = "expected the labels of the groups"
            raise error(Code.BAD_CALL, message, statement.labels.place, hint)
        return read_labels(reading.table_request(statement.labels, folder), statement.axis.text)
    seen: dict[str, None] = {}
    for label in statement.labels:
        if label.text in seen:
            raise error(Code.DUPLICATE, f"the label '{label.text}' appears twice", label.place)
        if isinstance(label, tree.Name) and (label.text == "none" or label.text in names.kinds):
            hint = f'rename it, or write it as "{label.text}" everywhere'
            message = f"the label '{label.text}' is already in use as a name"
            raise error(Code.DUPLICATE, message, label.place, hint)
        seen[label.text] = None
    return tuple(seen)


def _stages(file: tree.File, people: People) -> dict[str, int]:
    """The most that any transition gives to each compartment."""
    stages: dict[str, int] = {}
    for statement in file.all(tree.Transition):
        with suppress(ModelError):  # reported when the transition is lowered
            for source in statement.sources if (count := stage_count(statement)) > 1 else ():
                if name := staged_compartment(routes_of(source, statement, people), people):
                    stages[name] = max(stages.get(name, 1), count)
    return stages

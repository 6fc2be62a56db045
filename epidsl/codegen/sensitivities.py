"""The source text of a simulator's sensitivity equations."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from epidsl.codegen.generate import Generated
from epidsl.codegen.numpy_code import Body, NumpyWriter
from epidsl.codegen.render import render
from epidsl.symbolic.program import OUTPUT_AXIS, Program
from epidsl.symbolic.simulator import Simulator
from epidsl.symbolic.tangents import Tangents, tangent_name


@dataclass(frozen=True)
class Extended:
    generated: Generated
    # The key in `given` of each parameter, and then in each direction, of its derivative.
    keys: Sequence[Mapping[str, str]]
    trace: str


def extend(
    simulator: Simulator, generated: Generated, parameters: Sequence[str], columns: Sequence[str]
) -> Extended:
    """The NumPy code of a simulator, with the derivatives of some columns by some parameters."""
    system, observed = simulator.system, simulator.observations
    writer, tangents = NumpyWriter(system), Tangents(system, parameters)
    declared = system.model.parameters

    def body(program: Program, axes: list[tuple[str, ...]]) -> Body:
        return writer.body(tangents.extend(program), axes * (1 + len(parameters)))

    constants, change = body(simulator.constants, []), simulator.dynamics.change
    wanted = tuple(observed.record.results[observed.columns.index(name)] for name in columns)
    functions = {
        "initial": body(simulator.initial, [system.axes] * len(simulator.initial.results)),
        "change": body(change, [system.axes] * len(change.results)),
        "observe": body(replace(observed.record, results=wanted), [(OUTPUT_AXIS,)] * len(wanted)),
        "schedule": writer.body(simulator.schedules),
    }
    for number, event in enumerate(simulator.events):
        axes = [system.axes] * len(event.rows) + [declared[x].axes for x in event.parameters]
        functions[f"event_{number}"] = body(event.program, axes)
    source = render("numpy/sensitivities.py.j2", {"constants": constants, "functions": functions})
    keys = [{name: writer.attribute(name) for name in declared}]
    for direction, given in enumerate(tangents.given):
        keys.append({name: writer.attribute(tangent_name(name, direction)) for name in given})
    whole = replace(generated, source=generated.source + source)
    return Extended(whole, keys, writer.attribute(system.trace.name))

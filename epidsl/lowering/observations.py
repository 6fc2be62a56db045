"""What is recorded of a run: the columns of its result, and its measures."""

from dataclasses import dataclass

from sympy import Expr

from epidsl.ir.functions import Initial, Reduction, ShareOfPatches
from epidsl.ir.program import OUTPUT_AXIS, Depends, Program, Reduce, Storage, named_after
from epidsl.ir.symbols import Reference, axes_of
from epidsl.lowering.builder import Builder
from epidsl.lowering.system import System
from epidsl.model.references import Count, Tally


@dataclass(frozen=True)
class Observations:
    """`record` gives the columns, then the series from which `measure` gives the measures."""

    columns: tuple[str, ...]
    record: Program
    series: tuple[Reference, ...]
    measure: Program
    recorded: tuple[Expr, ...]  # the model's expressions behind the results of `record`


def observations(system: System, by: tuple[str, ...], has_columns: bool = True) -> Observations:
    model, people = system.model, system.people
    columns = {name: Reference(name, Count(people.select([name]))) for name in people.compartments}
    columns |= {name: Reference(name, Tally(name)) for name in model.tallies}
    columns |= {output.name: output.value for output in model.outputs}
    columns = columns if has_columns else {}

    recorder = Builder(system, over_time=True)
    recorder.split_by = by
    results = [recorder.lower(value) for value in columns.values()]
    recorder.split_by = ()

    reducer = Builder(system, over_time=True)
    series: dict[Expr, Reference] = {}

    def reduced(expr: Expr, is_inside: bool = False) -> Expr:
        if not expr.free_symbols:
            return expr
        if not expr.has(Reduction):
            if expr not in series:
                results.append(recorder.lower(expr))
                axes = system.in_order({*axes_of(results[-1]), OUTPUT_AXIS})
                series[expr] = system.variable(
                    reducer.fresh(f"{named_after(expr)}_over_time"),
                    Storage.LOCAL,
                    axes,
                    Depends.STATE,
                )
            return series[expr] if is_inside else reduce(Initial, series[expr])
        if isinstance(expr, ShareOfPatches):
            return reducer.share_of_patches(reduced(expr.args[0], is_inside))
        if isinstance(expr, Reduction):
            return reduce(type(expr), reduced(expr.args[0], True), *map(reduced, expr.args[1:]))
        return expr.func(*(reduced(argument, is_inside) for argument in expr.args))

    def reduce(kind: type[Reduction], values: Expr, *duration: Expr) -> Expr:
        name = f"{kind.spelling}_{named_after(values).removesuffix('_over_time')}"
        target = reducer.variable(name, axes_of(values) - {OUTPUT_AXIS}, Depends.STATE)
        return reducer.emit(Reduce((target,), (values, *duration), kind.spelling))

    measures = [reduced(measure.value) for measure in model.measures]
    return Observations(
        tuple(columns),
        recorder.finish(results),
        tuple(series.values()),
        reducer.finish(measures),
        (*columns.values(), *series),
    )

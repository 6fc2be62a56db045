"""reciprocal(C): a contact matrix with as many contacts from one group to another as back."""

import itertools
from collections.abc import Collection
from dataclasses import replace

import sympy
from sympy import Expr, S

from epidsl.diagnostics import Code, Place, error
from epidsl.ir.functions import Greater, If
from epidsl.ir.symbols import PATCH, Reference, axes_of, is_primed, primed, unprimed
from epidsl.model.description import Parameter
from epidsl.model.people import People
from epidsl.model.references import Entry, uses_state


def reciprocal(
    matrix: Expr, population: Parameter | None, people: People, scope: Collection[str], place: Place
) -> Expr:
    """(C[a, b] N[a] + C[b, a] N[b]) / (2 N[a]), with the sizes N that 'population' gives."""
    axes = [unprimed(axis) for axis in axes_of(matrix) if is_primed(axis)]
    if not axes or PATCH in axes or uses_state(matrix):
        message = "reciprocal() takes a contact matrix that does not depend on the counts"
        raise error(Code.BAD_CALL, message, place, "write reciprocal(C), with C[age, age]")
    if population is None:
        message = "reciprocal() needs the sizes of the groups, and the model has no 'population'"
        raise error(Code.INCOMPLETE, message, place, f"add population[{axes[0]}] = ...")
    if PATCH in population.axes and PATCH not in scope and {*axes} & {*population.axes}:
        message = "the sizes of the groups differ by patch, and this has no single patch"
        hint = "use it in the layer, as in 'layer home: contact reciprocal(C)'"
        raise error(Code.MISPLACED, message, place, hint)
    own = _size(population, axes, people)
    theirs = _transposed(own, axes)
    mean = (matrix + _transposed(matrix, axes) * theirs / own) / 2
    return If(Greater(own * theirs, 0), mean, matrix)  # an empty group has no total to compare


def _size(population: Parameter, axes: list[str], people: People) -> Expr:
    """Of a person's own group on these axes, up to a factor that all groups share."""
    if not {*axes} & {*population.axes}:
        return S.One
    along = tuple((axis, axis) for axis in population.axes if axis in (*axes, PATCH))
    others = [axis for axis in population.axes if axis not in dict(along)]
    cells = itertools.product(*([(axis, x) for x in people.groups[axis]] for axis in others))
    return sympy.Add(*(Reference(population.name, Entry(population.name, along, x)) for x in cells))


def _transposed(expr: Expr, axes: list[str]) -> Expr:
    """With a person's own groups and their contact's exchanged."""
    other = {axis: primed(axis) for axis in axes} | {primed(axis): axis for axis in axes}

    def exchanged(symbol: Reference) -> Reference:
        if not isinstance(entry := symbol.meaning, Entry):
            return symbol
        along = tuple((own, other.get(axis, axis)) for own, axis in entry.along)
        return Reference(symbol.name, replace(entry, along=along))

    return expr.xreplace({symbol: exchanged(symbol) for symbol in expr.atoms(Reference)})

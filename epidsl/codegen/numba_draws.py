"""Many random draws at once, as calls of a kernel's batched samplers."""

import math
from collections.abc import Sequence

from sympy import Expr

from epidsl.codegen.numba_variables import Variables
from epidsl.ir import program as ir
from epidsl.ir.program import depends_on, links_among

_FEWEST_TOGETHER = 16


class Draws:
    def __init__(self, variables: Variables) -> None:
        self._variables = variables
        self._arranged: dict[Expr, str] = {}  # the tables of routes, by their constant shares

    def _row(self, statement: ir.Statement) -> str:
        """All the nodes or edges of the target, for one group."""
        return self._variables.operand(statement.target).rpartition(", ")[0] + "]"

    def _filled(self, axis: str, *entries: tuple[str, Expr]) -> list[str]:
        lines = [f"{entry} = {self._variables.on_edge(value)}" for entry, value in entries]
        return self._variables.loop([axis], lines)

    def _scratch(self, axis: str) -> tuple[str, str]:
        """Three rows along an axis, and the record in which binomials() works."""
        size = self._variables.driver.size(axis)
        return self._variables.array(f"scratch {axis}", f"np.empty((3, {size}))"), self._pending()

    def _pending(self) -> str:
        return self._variables.array("pending draws", "np.zeros(1, PENDING)") + "[0]"

    def together(self, draws: Sequence[ir.Statement]) -> list[str]:
        """Binomials over groups alone, in one batch. Nothing if they are too few for it to pay."""
        variables, show = self._variables, self._variables.printer.as_float
        sizes = [math.prod(variables.shape(draw.target.stored)) for draw in draws]
        if (size := sum(sizes)) < _FEWEST_TOGETHER:
            return []
        batch, fill, read = variables.array(f"batch of {size}", f"np.empty((2, {size}))"), [], []
        for position, draw in enumerate(draws):
            axes = draw.target.stored
            at = variables.flat(axes, axes, sum(sizes[:position]))
            given = [f"{batch}[{row}, {at}] = {show(x)}" for row, x in enumerate(draw.args)]
            fill += variables.loop(axes, given)
            read += variables.loop(axes, [f"{variables.operand(draw.target)} = {batch}[0, {at}]"])
        return [*fill, f"binomials(rng, {batch}[0], {batch}[1], {size}, {self._pending()})", *read]

    def binomials(self, statement: ir.Sample) -> list[str]:
        variables, (along, *groups) = self._variables, statement.target.stored
        scratch, pending = self._scratch(along)
        entries = variables.operand(statement.target), f"{scratch}[0, {variables.counter(along)}]"
        fill = self._filled(along, *zip(entries, statement.args, strict=True))
        call = (
            f"binomials(rng, {self._row(statement)}, {scratch}[0], {scratch}.shape[1], {pending})"
        )
        return variables.loop(groups, [*fill, call])

    def _tables(self, name: str, along: str, groups: list[str]) -> str:
        variables = self._variables
        cells, cell = math.prod(variables.shape(groups)), variables.flat(groups, groups)
        return ", ".join(
            variables.array(f"{kind}s {name}", f"np.empty(({cells}, {size}), {kind.upper()})")
            + f"[{cell}]"
            for kind, size in (("origin", "NODES"), ("route", variables.driver.size(along)))
        )

    def _arrange(self, statement: ir.Send, people: str, tables: str) -> list[str]:
        """The target holds the shares until the people take their place."""
        variables, along = self._variables, statement.target.stored[0]
        start, _ = variables.ends(links_among([along]) or "")
        return [
            *self._filled(along, (variables.operand(statement.target), statement.args[1])),
            f"arrange({start}, {people}, {self._row(statement)}, {tables})",
        ]

    def arrangement(self, statement: ir.Send) -> list[str]:
        """Routes whose shares are constant are arranged once, before the first step."""
        variables, (along, *groups) = self._variables, statement.target.stored
        shares, place = statement.args[1], variables.system.axes[0]
        if depends_on(shares) or shares in self._arranged:
            return []
        tables = self._arranged[shares] = self._tables(str(len(self._arranged)), along, groups)
        scratch, _ = self._scratch(place)
        everywhere = variables.loop([place], [f"{scratch}[0, node] = 1.0"])
        arrange = self._arrange(statement, f"{scratch}[0]", tables)
        return [*everywhere, *variables.loop(groups, arrange)]

    def send(self, statement: ir.Send) -> list[str]:
        variables, (along, *groups) = self._variables, statement.target.stored
        (people, shares), place = statement.args, variables.system.axes[0]
        scratch, pending = self._scratch(place)
        lines = self._filled(place, (f"{scratch}[0, node]", people))
        tables = self._arranged.get(shares)
        if tables is None:
            tables = self._tables(along, along, [])
            lines += self._arrange(statement, f"{scratch}[0]", tables)
        going = variables.array("going nodes", "np.empty(NODES, np.uint32)")
        call = f"send(rng, {scratch}, {going}, {tables}, {self._row(statement)}, {pending})"
        return variables.loop(groups, [*lines, call])

"""How a table was read, for `epidsl check`."""

from dataclasses import dataclass, field

from epidsl.diagnostics import Diagnostic, listing
from epidsl.readers.tables import Table


@dataclass(frozen=True)
class Summary:
    file: str
    columns: dict[str, list[str]]  # the titles of those with times, labels and values
    kept: int  # rows
    skipped: dict[str, int]  # rows or cells, by the reason
    times: str | None = None  # their kind
    first: str | None = None
    last: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[Diagnostic, ...] = field(default=(), repr=False)

    def lines(self) -> list[str]:
        columns = [f"{role} in {_titles(titles)}" for role, titles in self.columns.items()]
        skipped = [f"{count:,} {reason}" for reason, count in self.skipped.items()]
        return [
            f"{self.file}: {'; '.join(columns)}",
            *[f"{self.times} from {self.first} to {self.last}"] * bool(self.times),
            f"{self.kept:,} row{'s' * (self.kept != 1)} kept; skipped {listing(skipped) or 'none'}",
            *self.notes,
        ]

    def to_json(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key != "warnings"}


def _titles(titles: list[str]) -> str:
    is_short = len(titles) <= 4
    return listing(titles) if is_short else f"{len(titles):,} columns, {titles[0]} to {titles[-1]}"


def summary_of(table: Table, **columns: list[int]) -> Summary:
    titles = {role: list(map(table.title, own)) for role, own in columns.items() if own}
    skipped = {"by 'only'": table.left_out} if table.left_out else {}
    return Summary(table.source.name, titles, table.height, skipped, warnings=table.warnings)

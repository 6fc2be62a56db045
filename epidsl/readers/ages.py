"""Age bands, and how narrow ones nest in wide ones."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from epidsl.diagnostics import ModelError

_OLDEST = 130  # a greater number is a year or a count, and not an age
_WORDS = re.compile(
    r"\b(aged?|years?|yrs?|old|of age)\b|(?<=\d)(years?|yrs?|y)\b|^(age|y)_?|\ba(?=\d)"
)
_A, _B = r"(?P<low>\d{1,3})(?:\.0)?", r"(?P<high>\d{1,3})"
# Each form, with what to add to its ends to get the first age inside it and the first one above.
_FORMS = (
    (rf"{_A}(?:-|–|—|_|to|\.\.){_B}", 0, 1),
    (rf"\[{_A},{_B}\)", 0, 0),
    (rf"{_A}(?:\+|plus|(?:and|or|&)(?:over|older|above|more|up))", 0, 0),
    (rf"(?:>=|≥|ge){_A}", 0, 0),
    (rf"\[{_A},inf[\])]", 0, 0),
    (rf"(?:>|over){_A}", 1, 0),
    (rf"(?:<|lt|under|lessthan){_B}", 0, 0),
    (rf"(?:<=|≤){_B}", 0, 1),
)

Fault = Callable[[str, str], ModelError]
"""From a message and the label at fault."""


class Band(NamedTuple):
    """The ages from `low` up to `high`, which is not included."""

    low: float
    high: float


def band_of(label: str) -> Band | None:
    text = _WORDS.sub("", label.casefold()).replace(" ", "")
    if found := re.fullmatch(_A, text):
        return Band(age, age + 1) if (age := int(found["low"])) <= _OLDEST else None
    for pattern, to_low, to_high in _FORMS:
        if found := re.fullmatch(pattern, text):
            ends = found.groupdict()
            band = Band(int(ends.get("low", 0)) + to_low, float(ends.get("high", "inf")) + to_high)
            return band if band.low < band.high else None
    return None


def bands_of(labels: Sequence[str], fault: Fault) -> dict[str, Band]:
    """From the youngest. With 0-5 beside 5-10, each band ends just below its second number."""
    found = {}
    for label in labels:
        if (band := band_of(label)) is None:
            raise fault(f"'{label}' is not an age, or a band such as 5-9 or 65+", label)
        found[label] = band
    ordered = sorted(found, key=found.__getitem__)
    ranges = [(a, b) for a, b in pairwise(ordered) if found[a].high - found[a].low > 1]
    if ranges and all(found[a].high == found[b].low + 1 for a, b in ranges):
        found |= {x: Band(b.low, b.high - (b.high - b.low > 1)) for x, b in found.items()}
    for one, other in pairwise(ordered):
        if found[one].high > found[other].low:
            raise fault(f"the ages '{one}' and '{other}' overlap", other)
    return {label: found[label] for label in ordered}


def nesting(narrow: dict[str, Band], wide: dict[str, Band], fault: Fault) -> dict[str, str]:
    """The wide band that holds each narrow one. Together they must fill it."""
    holders = {}
    for label, band in narrow.items():
        around = [x for x, own in wide.items() if own.low <= band.low and band.high <= own.high]
        if not around:
            raise fault(f"the ages '{label}' do not lie within one of {', '.join(wide)}", label)
        holders[label] = around[0]
    for label, band in wide.items():
        inside = [own for x, own in narrow.items() if holders[x] == label]
        # A table ends at some great age, and an open band needs no more than that.
        end = inside[-1].high if inside and math.isinf(band.high) else band.high
        lows, highs = [*(x.low for x in inside), end], [band.low, *(x.high for x in inside)]
        for missing in (high for low, high in zip(lows, highs, strict=True) if low != high):
            raise fault(f"there is no value for the age {missing:g}, which '{label}' needs", "")
    return holders

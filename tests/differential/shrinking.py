"""A smaller model that still fails, found by leaving out one part at a time."""

import time
from dataclasses import replace

from differential.counterparts import NotComparable
from differential.description import words


def shrink(model, comparison, fault, seconds):
    """The smallest model that was found in the time, and its fault."""
    deadline, tried = time.monotonic() + seconds, set()
    while True:
        for change, smaller in simplifications(model):
            if time.monotonic() > deadline:
                return model, fault
            if change in tried:
                continue
            tried.add(change)
            try:
                found = comparison(smaller)
            except NotComparable:
                continue
            if found and kind_of(found) == kind_of(fault):
                model, fault = smaller, found
                break
        else:
            return model, fault


def kind_of(fault):
    if fault.startswith("crashed"):
        return fault.splitlines()[-1].partition(":")[0]
    return words(fault)[:3] if fault.startswith("refused") else "differs"


def simplifications(model):
    """Each simpler model, after a description of the change."""
    for field in ("events", "transitions", "layers", "initial"):
        parts = getattr(model, field)
        for i, part in reversed(list(enumerate(parts))):
            for simpler in [(), *((x,) for x in simpler_parts(field, part) if x != part)]:
                others = (*parts[:i], *simpler, *parts[i + 1 :])
                yield repr((part, simpler)), replace(model, **{field: others})


def simpler_parts(field, part):
    if field == "events" and part.actions[1:]:
        for action in part.actions:
            yield replace(part, actions=tuple(x for x in part.actions if x != action))
    if field == "transitions":
        yield replace(part, stages=1)
        yield replace(part, via=())
        yield replace(part, first=part.first[:-1])
        yield from (replace(part, targets={target: "1"}) for target in part.targets)
        if not part.is_flow:
            yield replace(part, rate="spread * 0.2" if "spread" in part.rate else "0.2")
    if field == "layers":
        yield replace(part, only=())
        yield replace(part, is_reciprocal=False)
        yield replace(part, factor="0.4")

"""Continuous time: one jump of each run, or the mean-field equations up to a stop."""

import itertools

import numpy as np
from scipy.integrate import solve_ivp

from differential.people import Fractions, OutOfRange, every_kind, stage
from differential.rates import births, exits, flow_rate, is_birth, migrations, rate_of

LAST_PEOPLE = 1e-6  # in the equations, a flow fades out over so many people of its source
MOST_CALLS = 5000  # of the derivative, between two stops


def everything(scope, rules, fade=0):
    """All exits, and the kinds of newborn by the name of their flow."""
    ways, born = migrations(scope), {}
    for rule in rules:
        if is_birth(rule):
            born[rule.name] = births(scope, rule)
        elif rule.is_flow and fade:
            ways += exits(scope, rule, flow_rate(scope, rule, fade))
        else:
            ways += exits(scope, rule, rate_of(scope, rule))
    return ways, born


def jump(state, stop):
    """Gillespie's direct method. Where rates follow t, jumps are proposed too often and thinned."""
    model, people, rng = state.model, state.people, state.people.rng

    def rates():
        ways, born = everything(state.rates(), model.transitions)
        totals = [people.total(way.rate) for way in ways] + [x.total(1) for x in born.values()]
        return ways, born, np.cumsum([0 * stop, *totals], 0)

    ways, born, bounds = rates()
    pace = bounds[-1] * (1.5 if model.follows_time else 1)
    with np.errstate(divide="ignore"):
        state.t = np.minimum(state.t + rng.exponential(size=len(stop)) / pace, stop)
    if model.follows_time:
        ways, born, bounds = rates()
        if np.any((bounds[-1] > pace) & (state.t < stop)):
            raise OutOfRange("a rate grows too fast for the reference")
    which = (rng.random(len(stop)) * pace >= bounds[1:]).sum(0)
    which = np.where(state.t < stop, which, -1)
    # Of those who could take the exit, the one with the earliest alarm does.
    rate = sum(way.rate * (which == i) for i, way in enumerate(ways)) * people.weight
    urgency = rate / rng.exponential(size=people.weight.shape)
    is_first = urgency == urgency.max(0)
    for i, way in enumerate(ways):
        state.tally(way.name, people, is_first & (which == i))
        people.change(is_first & (which == i), way.target)
    for i, (name, kinds) in enumerate(born.items(), len(ways)):
        state.tally(name, state.add(kinds, 1 * (which == i)), 1)
    people.tidy()


class Equations:
    """The expected numbers of every kind of person, and then the tallies, as one vector."""

    def __init__(self, state, rules=None):
        self.state, model = state, state.model
        self.rules = model.transitions if rules is None else rules
        kinds = every_kind(model, list(model.axes))
        for disease, names in model.diseases.items():
            stages = [model.stages[names[i]] for i in kinds.traits[disease][:, 0]]
            rows = np.repeat(np.arange(len(stages)), stages)
            kinds.traits = {name: x[rows] for name, x in kinds.traits.items()}
            kinds.traits[stage(disease)] = np.concatenate([*map(np.arange, stages)])[:, None]
            kinds.weight = kinds.weight[rows]
        self.kinds, self.size = Fractions(model, kinds.traits, kinds.weight), len(kinds.weight)
        self.row = np.zeros(self.kinds.kind().max() + 1, int)
        self.row[self.kinds.kind()[:, 0]] = np.arange(self.size)
        self.arrivals = {}

    def vector(self, people):
        found = np.zeros((self.size, people.weight.shape[1]))
        np.add.at(found, self.row[people.kind()[:, 0]], people.weight)
        return found

    def scope(self, t, y):
        people = self.kinds.like(y[: self.size])
        return self.state.rates().but(t=t, counted=people, person=people)

    def change(self, t, y):
        """The derivative. The columns of y are separate states."""
        scope, by = self.scope(t, y), self.state.model.by
        change = np.zeros(scope.counted.weight.shape)
        tallies = {name: np.zeros((len(x), y.shape[1])) for name, x in self.state.tallies.items()}
        ways, born = everything(scope, self.rules, LAST_PEOPLE)
        for i, way in enumerate(ways):
            flux = scope.counted.weight * way.rate
            change -= flux
            if way.target is not None:
                if i not in self.arrivals:
                    moved = self.kinds.like()
                    moved.change(way.who, way.target)
                    self.arrivals[i] = self.row[moved.kind()[:, 0]]
                np.add.at(change, self.arrivals[i], flux)
            if way.name:
                tallies[way.name] += self.kinds.total_by(by, flux)
        for name, kinds in born.items():
            change += self.vector(kinds)
            tallies[name] += kinds.total_by(by, kinds.weight)
        return np.vstack([change, *tallies.values()])

    def has_drained(self, y):
        """Whether a flow has all but emptied a patch or a group whose size divides a rate."""
        model, living = self.state.model, y[: self.size] * self.kinds.are("N")
        named = model.mentions((model.transitions, model.layers)) & set(model.groups)
        for axes in [(), *((axis,) for axis in named)]:
            sizes = self.kinds.total_by(("patch",) * (not model.has_nodes) + axes, living)
            if np.any((sizes.max(1) > 0.01) & (sizes[:, -1] < 100 * LAST_PEOPLE)):
                return True
        return False

    def has_turned(self, t, y):
        """Whether any condition differs from when it was last tested."""
        scope, found = self.scope(t, y).but(person=None, same=()), np.zeros(len(t), bool)
        for event, was_true in zip(self.state.model.events, self.state.was_true, strict=True):
            if event.when:
                found |= (scope(event.when) > 0) != was_true
        return found


def integrate(state, stop):
    """Solve the equations up to the stop, or to the moment at which a condition changes."""
    system, (start,), (end,) = Equations(state), state.t, stop
    y = np.vstack([system.vector(state.people), *state.tallies.values()])[:, 0]

    calls = itertools.count()

    def change(t, y):
        if next(calls) > MOST_CALLS:
            raise OutOfRange("a rate that jumps with a count holds the equations at that jump")
        return system.change(min(t, end - 1e-12), y)  # a rate may jump at the stop itself

    # Only a flow whose source runs dry is stiff, so the solver needs the slopes of those alone.
    flows = Equations(state, [x for x in state.model.transitions if x.is_flow and not is_birth(x)])

    def jacobian(t, y):
        shifts, y = 1e-6 * np.maximum(abs(y), LAST_PEOPLE), y[:, None]
        return (flows.change(t, y + np.diag(shifts)) - flows.change(t, y)) / shifts

    method = {"method": "LSODA", "jac": jacobian} if flows.rules else {"method": "DOP853"}
    solved = solve_ivp(
        change, (start, end), y, dense_output=True, vectorized=True, rtol=1e-8, atol=1e-9, **method
    )
    if not solved.success:
        raise OutOfRange(solved.message)
    for _ in range(6):
        times = np.linspace(start, end, 65)
        turned = np.flatnonzero(system.has_turned(times[1:], solved.sol(times[1:])))
        if not turned.size:
            break
        start, end = times[turned[0] : turned[0] + 2]
    if flows.rules and system.has_drained(solved.y[:, solved.t <= end]):
        raise OutOfRange("the share infected in a group that has drained is only noise")
    y = solved.sol(end)[:, None]
    state.t, state.people = np.array([end]), system.kinds.like(np.maximum(y[: system.size], 0))
    tallies = y[system.size :].reshape(len(state.tallies), -1, 1) if state.tallies else []
    state.tallies = dict(zip(state.tallies, tallies, strict=True))

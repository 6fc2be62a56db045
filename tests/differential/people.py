"""People, one row each, with a column for each run.

The rules of the language are written once, and make every choice through these classes. `Whole`
people draw one outcome. `Fractions` of people take every outcome in proportion: the mean field.
"""

import numpy as np


class OutOfRange(Exception):
    """The model asks for something that the manual calls an error."""


def ratio(above, below):
    return np.where(below == 0, 0.0, above / np.where(below == 0, 1, below))


def stage(disease):
    return f"stage of {disease}"


class People:
    def __init__(self, model, traits, weight):
        self.model = model
        self.traits = traits  # for each axis, stage or temporary mark, an array of whole numbers
        self.weight = weight  # how many people a row stands for

    def like(self, weight=None, **traits):
        weight = self.weight if weight is None else weight
        return type(self)(self.model, self.traits | traits, weight)

    def have(self, traits):
        found = np.ones(self.traits["patch"].shape, bool)
        for axis, position in traits.items():
            found = found & (self.traits[axis] == position)
        return found

    def are(self, selection):
        """Who is in a selection. The dead are only in one that names their cause of death."""
        named = self.model.traits(selection)
        found = self.have(named)
        causes = [self.model.labels[name] for name in self.model.dead]
        if not any(cause in named.items() for cause in causes):
            for disease, position in causes:
                found = found & (self.traits[disease] != position)
        return found

    def total(self, who):
        return (self.weight * who).sum(0)

    def cell(self, axes):
        """A number for each combination of positions on the axes."""
        number = np.zeros(self.traits["patch"].shape, int)
        for axis in axes:
            number = number * len(self.model.axes[axis]) + self.traits[axis]
        return number

    def total_by(self, axes, amounts):
        """Amounts, added up in each cell and run."""
        cells, runs = int(np.prod([len(self.model.axes[a]) for a in axes])), amounts.shape[-1]
        slot = self.cell(axes) * runs + np.arange(runs)
        return np.bincount(slot.ravel(), amounts.ravel(), cells * runs).reshape(cells, runs)

    def kind(self):
        """A number for each combination of all traits, stages included."""
        number = self.cell(self.model.axes)
        for disease in self.model.diseases:
            number = number * max(self.model.stages.values()) + self.traits[stage(disease)]
        return number

    def change(self, who, target):
        """Give people the traits of a target, or with None remove them."""
        if target is None:
            self.weight = self.weight * ~who
            return
        traits = self.traits = dict(self.traits)
        for axis, position in target.items():
            if axis in self.model.diseases:
                enters = who & (traits[axis] != position)
                traits[stage(axis)] = np.where(enters, 0, traits[stage(axis)])
            traits[axis] = np.where(who, position, traits[axis])

    def join(self, others):
        shape = others.weight.shape
        self.traits = {
            name: np.vstack([mine, np.broadcast_to(others.traits.get(name, 0), shape)])
            for name, mine in self.traits.items()
        }
        self.weight = np.vstack([self.weight, others.weight])

    def mark(self, name, values):
        """A trait that lasts until `tidy`, and stays with people when they are split."""
        self.traits = self.traits | {name: values + np.zeros(self.weight.shape, int)}

    def forget_marks(self):
        kept = [*self.model.axes, *map(stage, self.model.diseases)]
        self.traits = {name: self.traits[name] for name in kept}


def disease_of(model, selection):
    """The disease of a selection's first word, if that is a compartment."""
    axis = next(iter(model.traits(selection)), None)
    return axis if axis in model.diseases else None


def every_kind(model, axes):
    """One person for each combination of positions on the axes, and first in all else."""
    sizes = [len(model.axes[axis]) for axis in axes]
    count = int(np.prod(sizes))
    names = [*model.axes, *map(stage, model.diseases)]
    traits = {name: np.zeros((count, 1), int) for name in names}
    traits |= dict(zip(axes, np.indices(sizes).reshape(len(axes), count, 1), strict=True))
    return People(model, traits, np.ones((count, 1)))


class Whole(People):
    """Each row is one person, or no one."""

    rng = np.random.default_rng(0)

    def choose(self, chances):
        """The number of the outcome that befalls each person, or one past the last for none."""
        draw, outcome = self.rng.random(self.weight.shape), np.zeros(self.weight.shape, int)
        for chance in chances:
            draw = draw - chance
            outcome += draw >= 0
        return outcome

    def pick(self, who, amount):
        """So many of these people at random, or all of them if they are fewer."""
        who = who & (self.weight > 0)
        lots = np.where(who, self.rng.random(self.weight.shape), 2)
        return who & (lots.argsort(0).argsort(0) < amount)

    def draw(self, shares, amount):
        """New people, each a copy of a row that is drawn by the shares."""
        most = int(np.max(amount))
        bounds = np.cumsum(shares, 0)
        draws = self.rng.random((most, 1, len(amount))) * bounds[-1]
        rows = np.minimum((draws >= bounds).sum(1), len(bounds) - 1)
        traits = {name: np.take_along_axis(x, rows, 0) for name, x in self.traits.items()}
        return Whole(self.model, traits, 1.0 * (np.arange(most)[:, None] < amount))

    def nearest(self, amount):
        return np.floor(amount + 0.5)

    def up_or_down(self, amount):
        return np.floor(amount + self.rng.random(self.weight.shape[1]))

    def poisson(self, mean):
        return self.rng.poisson(mean)

    def binomial(self, count, chance):
        return self.rng.binomial(count.astype(int), chance)

    def by_node(self, chances):
        return chances

    def mean_among(self, who, values):
        return values

    def tidy(self):
        """Drop the rows that hold no one."""
        self.forget_marks()
        if not self.weight.all():
            rows = np.argsort(-self.weight, 0, kind="stable")[: max(1, int(self.total(1).max()))]
            self.traits = {name: np.take_along_axis(x, rows, 0) for name, x in self.traits.items()}
            self.weight = np.take_along_axis(self.weight, rows, 0)


class Fractions(People):
    """Each row is the expected number of one kind of person. The methods are those of `Whole`."""

    def choose(self, chances):
        parts = np.hstack([self.weight * chance for chance in [*chances, 1 - sum(chances)]])
        rows, outcome = np.nonzero(parts)
        self.traits = {name: x[rows] for name, x in self.traits.items()}
        self.weight = parts[rows, outcome, None]
        return outcome[:, None]

    def pick(self, who, amount):
        share = ratio(amount, self.total(who))
        return self.choose([who * np.where(share > 1 - 1e-12, 1, share)]) == 0

    def draw(self, shares, amount):
        return self.like(amount * ratio(shares, shares.sum(0)))

    def nearest(self, amount):
        return amount

    up_or_down = poisson = nearest

    def binomial(self, count, chance):
        return count * chance

    def by_node(self, chances):
        """Add up the rows of each node: they are the states that one person may be in."""
        node = self.traits["patch"][:, 0]
        return np.array([chances[node == i].sum(0) for i in range(len(self.model.patches))])

    def mean_among(self, who, values):
        """Those of one home and group who are in one place are alike: each has their mean value."""
        cell = self.cell(["patch", *self.model.groups]) * len(self.model.axes["patch"])
        cell = (cell + self.traits["home"])[:, 0]
        shares = (cell[:, None] == cell) * (self.weight * who)[:, 0]
        return np.tensordot(ratio(shares, shares.sum(1, keepdims=True)), values, 1)

    def tidy(self):
        """Pool the rows that are alike."""
        self.forget_marks()
        kinds, row = np.unique(np.hstack(list(self.traits.values())), axis=0, return_inverse=True)
        self.traits = dict(zip(self.traits, kinds.T[:, :, None], strict=True))
        self.weight = np.bincount(row.ravel(), self.weight[:, 0])[:, None]

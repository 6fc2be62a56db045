"""A random model while it is being drawn."""

import itertools
import math
import random
from dataclasses import replace

import numpy as np

from differential.description import Model, Transition


class Draft:
    """A model that is being drawn, and the choices that its parts share."""

    def __init__(self, seed):
        self.rng = random.Random(seed)
        self.model = Model({}, is_discrete=self.maybe(0.45))
        self.setting = self.one_of("mixed", "nodes", "patches")
        self.is_pooled = self.maybe(0.35)  # nothing tells two nodes of one degree apart
        self.is_plain = self.is_pooled and self.maybe(0.5)  # one simple network and no groups
        self.factors = []  # for any rate
        self.personal = []  # those of them that use no count, and no node or patch
        self.room = {}  # for each compartment or axis, the chance in a step that is still unused

    def maybe(self, chance):
        return self.rng.random() < chance

    def one_of(self, *options):
        return self.rng.choice(options)

    def some(self, options, most):
        return tuple(self.rng.sample(list(options), self.rng.randint(1, min(most, len(options)))))

    def number(self, low, high):
        return round(self.rng.uniform(low, high), 3)

    def numbers(self, axes, low, high):
        shape = [len(self.model.axes[axis]) for axis in axes]
        return np.reshape([self.number(low, high) for _ in range(math.prod(shape))], shape).tolist()

    def set(self, **fields):
        self.model = replace(self.model, **fields)

    def add(self, **fields):
        for name, more in fields.items():
            old = getattr(self.model, name)
            self.set(**{name: old | more if isinstance(old, dict) else (*old, more)})

    def add_rule(self, sources, targets, rate, **options):
        targets = {targets: "1"} if isinstance(targets, str) else targets
        name = f"rule{len(self.model.transitions)}"
        self.add(transitions=Transition(name, tuple(sources), targets, rate, **options))

    def scaled(self, base, factors=None):
        return (
            f"{base} * {self.one_of(*factors or self.factors)}" if self.maybe(0.55) else f"{base}"
        )

    def pace(self, *users, stages=1):
        """A rate, or a chance that fits beside the others of these compartments or axes."""
        if not self.model.is_discrete:
            return self.number(0.3, 1.1) / (1 if len(users) == 1 else 4)
        chance = self.rng.uniform(0.35, 0.6) * min(self.room.get(user, 1) for user in users)
        chance /= 1 if len(users) == 1 else 2
        self.room |= {user: self.room.get(user, 1) - chance for user in users}
        return math.floor(1000 * chance / stages) / 1000

    def living(self, disease=None):
        model = self.model
        return [x for x in model.diseases.get(disease, model.compartments) if x not in model.dead]

    def label(self):
        return self.one_of(*itertools.chain(*self.model.groups.values()))

    def selected(self, name, chance=0.3, patches=False):
        """A compartment, perhaps with a label or a state of another disease."""
        model = self.model
        options = [*itertools.chain(*model.groups.values())]
        if name not in model.dead:
            options += [x for x in self.living() if model.labels[x][0] != model.labels[name][0]]
        options += [f'"{patch}"' for patch in model.patches if patches and not self.is_pooled]
        return f"{name}[{self.one_of(*options)}]" if options and self.maybe(chance) else name

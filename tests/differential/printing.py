"""A model as `.epi` text and data files, in any order and under any names."""

import random
import re

import numpy as np

from differential.description import Move, Table
from differential.people import disease_of

# Names that generated code, SymPy, Python or the results might take for their own.
AWKWARD_NAMES = """
    lambda def class import x0 x1 x2 np p y state rng dt i j k n e E I S O Q C gamma beta zeta oo
    nan inf self len range float int out rate rates count counts flow_ step runs seed β γ ñ 感染
    I_1 I_2 E_1 S_I None True values size index name data dims result people node edge h g w u
"""


class Printer:
    """With a seed, it shuffles all that the manual leaves unordered, and changes every name."""

    def __init__(self, model, seed=None):
        self.model, self.seed, self.rng = model, seed, random.Random(seed)
        self.labels = {axis: self.shuffled(labels) for axis, labels in model.axes.items()}
        used = model.mentions(
            (model.transitions, model.layers, model.initial, model.events, model.outputs)
        )
        self.parameters = {name: x for name, x in model.parameters.items() if name in used}
        self.lets = {name: text for name, text in model.lets.items() if name in used}
        self.networks = {name: x for name, x in model.networks.items() if name in used}
        own = [*model.labels, *model.groups, *model.diseases, *self.parameters, *self.lets]
        own += [*self.networks, *model.outputs, *(x.name for x in model.layers + model.transitions)]
        others = self.shuffled(AWKWARD_NAMES.split() + [f"v{i}" for i in range(len(own) // 2)])
        self.names = dict(zip(own, own if seed is None else others, strict=False))
        self.data = {}
        self.text = self.renamed("\n".join(self.statements()) + "\n")

    def shuffled(self, items, keeps_order=lambda item: False):
        items = list(items)
        if self.seed is None:
            return items
        ordered = iter([item for item in items if keeps_order(item)])
        return [next(ordered) if keeps_order(x) else x for x in self.rng.sample(items, len(items))]

    def name(self, name):
        return self.names.get(name, name)

    def renamed(self, text):
        return re.sub(r"\b[^\W\d]\w*", lambda word: self.name(word[0]), text)

    def file(self, name, header, rows):
        lines = [",".join(map(str, row)) for row in [header, *rows]]
        self.data[f"{name}_table.csv"] = self.renamed("\n".join(lines) + "\n")
        return f'"{name}_table.csv"'

    def statements(self):
        model = self.model
        lines = ["time discrete"] * model.is_discrete + ["mixing density"] * model.is_density
        for disease, (first, *others) in model.diseases.items():
            title = f"{disease}: " if len(model.diseases) > 1 else ""
            lines.append(f"compartments {title}{', '.join([first, *self.shuffled(others)])}")
        lines += [f"groups {axis}: {', '.join(self.labels[axis])}" for axis in model.groups]
        lines += [f"dead {', '.join(model.dead)}"] * bool(model.dead)
        lines += [f"infected {', '.join(self.shuffled(model.infected))}"] * bool(model.infected)
        lines += [self.network(name, network) for name, network in self.networks.items()]
        lines += [layer(x) for x in model.layers]
        lines += [f"let {name} = {text}" for name, text in self.lets.items()]
        lines += [self.parameter("population", model.population)] if model.population else []
        rules = self.shuffled(model.transitions, lambda rule: rule.is_flow)
        blocks = {
            "parameters": self.shuffled(self.parameter(*x) for x in self.parameters.items()),
            "transitions": [self.transition(rule) for rule in rules],
            "initial": [seeding(line) for line in model.initial],
            "events": [event(x) for x in model.events],
            "outputs": self.shuffled(f"{name} = {text}" for name, text in model.outputs.items()),
            "run": [f"until = {model.until}; every = {model.every}; step = {model.step}"],
        }
        lines += ["\n  ".join([f"{title} {{", *x]) + "\n}" for title, x in blocks.items() if x]
        return self.shuffled(lines, lambda line: line.startswith(ordered_statements(model)))

    def parameter(self, name, given):
        if isinstance(given, Table):
            path = self.file(name, ["time", "value"], zip(given.times, given.values, strict=True))
            return f"{name}[time] = read({path}" + ', between = "linear"' * given.is_linear + ")"
        left = f"{name}[{', '.join(given.axes)}]" if given.axes else name
        if not isinstance(given.value, list):
            return f"{left} = {given.value}"
        values = np.array(given.value)
        if "patch" in given.axes:
            rows = [
                [*(self.model.axes[a][i] for a, i in zip(given.axes, index, strict=True)), value]
                for index, value in np.ndenumerate(values)
            ]
            return f"{left} = read({self.file(name, [*given.axes, 'value'], self.shuffled(rows))})"
        order = [[self.model.labels[x][1] for x in self.labels[axis]] for axis in given.axes]
        return f"{left} = {values[np.ix_(*order)].tolist()}"

    def network(self, name, network):
        columns = {"source": 0, "target": 1}
        columns |= {"weight": 2} if any(edge[2] != 1 for edge in network.edges) else {}
        columns |= {network.axis: 3} if network.axis else {}
        rows = ([edge[i] for i in columns.values()] for edge in network.edges)
        edges = self.file(name, list(columns), self.shuffled(rows))
        groups = self.model.node_groups
        rows = zip(self.model.patches, *groups.values(), strict=True)
        nodes = self.file(f"{name}_nodes", ["label", *groups], self.shuffled(rows))
        index, directed = f"[{network.axis}]" * bool(network.axis), str(network.is_directed).lower()
        return f"network {name}{index} = read({edges}, directed = {directed}, nodes = {nodes})"

    def transition(self, rule):
        branches = self.shuffled(f"{target}: {share}" for target, share in rule.targets.items())
        target = f"{{ {', '.join(branches)} }}" if branches[1:] else next(iter(rule.targets))
        parts = [f"{rule.name}: {', '.join(self.shuffled(rule.sources))} -> {target}"]
        parts += [f"by {'any ' * rule.is_any}{rule.by}"] * bool(rule.by)
        parts += ["flow" if rule.is_flow else "at", rule.rate]
        parts += [f"first {' then '.join(rule.first)}"] * bool(rule.first)
        parts += [f"in {rule.stages} stages"] * (rule.stages > 1)
        parts += [f"via {', '.join(self.shuffled(rule.via))}"] * bool(rule.via)
        return " ".join(parts)


def ordered_statements(model):
    """In a step, axes change in turn, and if two diseases change one, the later has its way."""
    if not model.is_discrete:
        return ()
    regrouping = {
        disease_of(model, target)
        for rule in model.transitions
        for target in rule.targets
        if model.traits(target).keys() & model.groups
    }
    return ("groups", "compartments") if len(regrouping - {None}) > 1 else ("groups",)


def layer(x):
    weight = f"reciprocal({x.over})" if x.is_reciprocal else x.over
    route = {
        "migrate": f"migrate {x.over} at {x.factor}",
        "each": f"migrate {x.over} each {x.factor}",
        "commute": f"commute {x.over} at {x.factor}",
    }.get(x.kind, f"contact {weight}" + f" * {x.factor}" * (x.factor != "1"))
    return f"layer {x.name}: {route}" + f" for {', '.join(x.only)}" * bool(x.only)


def seeding(line):
    where = f" where {line.where}" * bool(line.where)
    return f"{line.target} = {line.amount}{' by degree' * line.by_degree}{where}"


def event(x):
    if x.every:
        trigger = f"every {x.every}" + f" from {x.at}" * (x.at is not None)
        trigger += f" until {x.until}" * (x.until is not None)
    else:
        trigger = f"when {x.when}" if x.when else f"at {x.at}"
    return f"{trigger}: {', '.join(map(action, x.actions))}"


def action(x):
    if isinstance(x, Move):
        return f"move {x.amount} from {x.source} to {x.target}"
    return f"{x.target} = {x.value}"

"""Random models that mix the features of the language. A seed fixes the model.

Populations are tiny, so that one person's fate shows in the results. Every factor lies between 0
and 1, so that the chances of a discrete step stay in range whatever happens.
"""

import itertools
import math

import numpy as np

from differential.description import (
    Event,
    Layer,
    Move,
    Network,
    Parameter,
    Seeding,
    Setting,
    Table,
    words,
)
from differential.draft import Draft

MOST_KINDS = 200  # of people, stages aside: the reference's work grows as the square of this


def random_model(seed):
    draft = Draft(seed)
    for add in FEATURES:
        add(draft)
    return draft.model


def add_people(draft):
    nodes = {"mixed": 0, "nodes": draft.one_of(6, 6, 8), "patches": draft.one_of(2, 3, 3)}
    draft.set(patches=tuple(f"p{i}" for i in range(nodes[draft.setting])))
    while not draft.model.diseases or math.prod(map(len, draft.model.axes.values())) > MOST_KINDS:
        diseases = {"flu": ("S", *["E"] * draft.maybe(0.4), "I", "R", *["D"] * draft.maybe(0.35))}
        if draft.maybe(0.4):
            diseases["cold"] = ("U", "W", *["Z"] * draft.maybe(0.25))
        groups = {}
        if draft.maybe(0.7) and not (draft.is_plain and draft.setting == "nodes"):
            groups["age"] = draft.one_of(
                ("young", "old"), ("young", "old"), ("young", "mid", "old")
            )
            groups |= {"job": ("idle", "busy")} if draft.maybe(0.25) else {}
        draft.set(diseases=diseases, groups=groups)
    names = draft.model.compartments
    draft.set(
        dead=tuple(x for x in names if x in "DZ"), infected=tuple(x for x in names if x in "EIW")
    )
    if draft.setting == "nodes":
        for axis, labels in draft.model.groups.items():
            if not draft.is_pooled and draft.maybe(0.6):
                given = [labels[i % len(labels)] for i in range(nodes["nodes"])]
                draft.add(node_groups={axis: tuple(draft.rng.sample(given, len(given)))})
        return
    every = ["patch"] * (draft.setting == "patches") + list(draft.model.groups)
    cells = math.prod(len(draft.model.axes[axis]) for axis in every)
    axes = [x for x in every if draft.maybe(0.85) and not (x == "patch" and draft.is_pooled)]
    shape = [len(draft.model.axes[axis]) for axis in axes]
    shared_by = cells // math.prod(shape)
    sizes = np.zeros(math.prod(shape), int)
    while sizes.sum() < 9:
        sizes[draft.rng.randrange(len(sizes))] += shared_by
    draft.set(population=Parameter(sizes.reshape(shape).tolist(), tuple(axes)))


def add_factors(draft):
    model = draft.model
    parameters = {"spread": Parameter("1"), "knob": Parameter("0.9")}
    parameters["follower"] = Parameter("0.2 + 0.8 * knob * knob")
    personal = ["knob", "follower"]
    for axis, labels in model.groups.items():
        parameters[f"of_{axis}"] = Parameter(draft.numbers([axis], 0.2, 1), (axis,))
        parameters[f"after_{axis}"] = Parameter(f"knob * of_{axis}")
        personal += [f"of_{axis}", f"after_{axis}", f"of_{axis}[{draft.one_of(*labels)}]"]
    if draft.maybe(0.35):
        parameters["wave"] = Parameter(f"(2 + sin({draft.number(0, 6)} + 1.2 * t)) / 3")
        parameters["series"] = Table((0, 0.75, 2), (0.6, 0.95, 0.4), draft.maybe(0.5))
        personal += ["wave", "wave", "series", "if(t < 1.25, 1, 0.3)", "exp(0 - 0.4 * t)"]
    factors = list(personal)
    if draft.maybe(0.5):
        one, other = (draft.selected(draft.one_of(*draft.living()), patches=True) for _ in "12")
        draft.add(lets={"crowd": f"0.3 + 0.7 * {one} / N"} if '"' not in one else {"crowd": "0.8"})
        factors += ["crowd", f"min(1, 0.2 + total({other}) / 4)", "(total(S) / total(N))"]
        factors += ["if(I > 1.37, 0.4, 1)"] * model.is_discrete
        factors += [f"(1 - 0.8 * I[{axis}] / N[{axis}])" for axis in model.groups]
    if model.patches and not draft.is_pooled and draft.maybe(0.5):
        parameters["local"] = Parameter(draft.numbers(["patch"], 0.2, 1), ("patch",))
        factors += ["local", "local"]
    draft.add(parameters=parameters)
    draft.factors, draft.personal = factors, personal


def random_network(draft):
    nodes, groups = draft.model.patches, draft.model.groups
    if draft.is_plain or (draft.is_pooled and draft.maybe(0.5)):
        pairs = draft.one_of(
            list(zip(nodes[::2], nodes[1::2], strict=False)),
            list(itertools.combinations(nodes, 2)),
            list(itertools.pairwise(nodes)),
        )
        return Network(tuple((u, v, 1, None) for u, v in pairs))
    is_directed, is_weighted = draft.maybe(0.4), draft.maybe(0.6)
    axis = draft.one_of(*groups) if groups and draft.maybe(0.2) else None
    pairs = [(u, v) for u in nodes for v in nodes if is_directed or u <= v]
    edges = []
    for group in groups.get(axis, [None]):
        kept = [
            x for x in pairs if draft.maybe(0.2 if x[0] == x[1] else min(0.7, 2.7 / len(nodes)))
        ]
        kept += [nodes[:2]] * (nodes[:2] not in kept)
        edges += [(*x, draft.number(0.2, 1) if is_weighted else 1, group) for x in kept]
    return Network(tuple(edges), is_directed, axis)


def add_layers(draft):
    model, kinds = draft.model, []
    if draft.setting == "nodes":
        kinds += ["network"] * draft.one_of(1, 1, 2)
    elif draft.setting == "patches":
        kinds += [draft.one_of("migrate", "each", "commute") for _ in range(draft.one_of(1, 1, 2))]
    mixing = 0.12 if draft.setting == "nodes" else 0.35
    kinds += ["matrix" for _ in model.groups if draft.maybe(mixing)]
    kinds += ["everyone"] * draft.maybe(mixing)
    if draft.is_plain and model.patches:
        kinds = ["network" if model.has_nodes else "migrate"]
    for i, kind in enumerate(kinds):
        over, only = f"route{i}", ()
        if draft.maybe(0.3):
            only += draft.some(draft.living(), 3)
            only += ("I",) * ("I" not in only and draft.maybe(0.6))
        if model.groups and draft.maybe(0.25):
            only += tuple(dict.fromkeys(draft.label() for _ in range(draft.one_of(1, 1, 2, 3))))
        if kind in ("network", "matrix", "everyone"):
            factor = draft.one_of(*draft.factors) if draft.maybe(0.4) else "1"
        else:
            factor = draft.scaled(draft.number(0.2, 0.5))
        if kind == "each":
            pull = draft.one_of("weight", "weight / max(1, N)", "min(1, there(S) / 3)", "0.8")
            factor = f"0.5 * {factor} * {pull}" if model.is_discrete else f"{factor} * {pull}"
        if kind == "everyone":
            over = "everyone"
        elif kind == "matrix":
            axes = (draft.one_of(*model.groups),) * 2
            draft.add(parameters={over: Parameter(draft.numbers(axes, 0.05, 1), axes)})
        else:
            draft.add(networks={over: random_network(draft)})
        is_reciprocal = kind == "matrix" and not model.has_nodes and draft.maybe(0.3)
        draft.add(layers=Layer(f"way{i}", kind, over, factor, only, is_reciprocal))
    if not draft.model.layers_of("network", "matrix", "everyone"):
        draft.set(is_density=draft.maybe(0.3))
    if model.patches and draft.maybe(0.15) and not draft.model.networks["route0"].axis:
        draft.factors += ["min(1, 0.2 + route0.degree / 4)"] * 2


def branches(draft, source, first, *others):
    """A target, or branches to it and others, which may be no one or only another group."""
    model = draft.model
    if model.groups and first != "none" and first not in model.dead and draft.maybe(0.12):
        first = f"{first}[{draft.label()}]"
    others += (f"{source}[{draft.label()}]",) if model.groups else ()
    if not others or draft.maybe(0.55):
        return first
    others = draft.some(others, 2)
    shares = {x: draft.scaled(draft.number(0.2, 0.45), draft.personal) for x in others}
    return shares | {first: "rest"}


def add_contact(draft, source, targets, infectious):
    """Every new infection is in proportion to the parameter `spread`."""
    model = draft.model
    layers = [layer.name for layer in model.layers_of("network", "matrix", "everyone")]
    is_edges = model.has_nodes and len(layers) == len(model.layers_of("network"))
    high = 0.3 if model.is_density else 0.9 if model.is_discrete or model.has_nodes else 2.5
    base, plain = f"spread * {draft.number(high / 2, high)}", draft.selected(infectious[0], 0.2)
    form = draft.one_of(*["by"] * 6, "contacts", "contacts", "written", *["any"] * 2 * is_edges)
    if form in ("contacts", "written"):
        saturating = f"min(1, {draft.one_of(0.6, 3)} * contacts({plain}))"
        share = saturating if form == "contacts" else f"{plain} / N"
        pace = draft.pace(source.partition("[")[0]) * (1 if model.is_discrete else 2)
        draft.add_rule([source], targets, f"spread * {draft.scaled(pace)} * {share}")
        return
    terms = [draft.scaled(0.9, draft.personal) + f" * {plain}" if draft.maybe(0.3) else plain]
    terms += [f"0.4 * {name}" for name in infectious[1:] if draft.maybe(0.5)]
    factors = list(draft.factors)
    if form == "by" and model.groups and draft.maybe(0.15):
        axes = (draft.one_of(*model.groups),) * 2
        draft.add(parameters={"affinity": Parameter(draft.numbers(axes, 0.1, 1), axes)})
        factors = ["affinity"]
    draft.add_rule(
        [source],
        targets,
        draft.scaled(base, factors),
        by=plain if form == "any" else " + ".join(terms),
        is_any=form == "any",
        via=draft.some(layers, 2) if len(layers) > 1 and draft.maybe(0.5) else (),
    )


def add_progress(draft, source, first, *others):
    """The main exit from a compartment: in stages or not, and perhaps by group."""
    sources = [draft.selected(source, 0.1)]
    if draft.model.groups and draft.maybe(0.25):
        sources = [f"{source}[{x}]" for x in draft.one_of(*draft.model.groups.values())]
    pace, is_staged = draft.pace(source), draft.maybe(0.4)
    for selection in sources:
        stages = draft.one_of(2, 3, *[1] * (len(sources) > 1)) if is_staged else 1
        rate = draft.scaled(round(pace / stages, 3) if draft.model.is_discrete else pace)
        draft.add_rule([selection], branches(draft, source, first, *others), rate, stages=stages)


def add_diseases(draft):
    names = draft.model.compartments
    latent, deaths = ["E"] * ("E" in names), ["D"] * ("D" in names)
    entry, infectious = [*latent, "I"][0], ["I", *latent]
    targets = {"E": "0.6", "I": "rest"} if latent and draft.maybe(0.25) else entry
    add_contact(draft, draft.selected("S", 0.15), targets, infectious)
    if draft.maybe(0.4):
        source = draft.selected(draft.one_of("S", "R"), 0.5)
        target = f"I[{draft.label()}]" if draft.model.groups and draft.maybe(0.2) else "I"
        add_contact(draft, source, target, infectious)
    if latent:
        add_progress(draft, "E", "I", "R")
    first = draft.one_of("R", "R", "R", "S", "none")
    add_progress(draft, "I", first, *["none"] * (first != "none"), *deaths)
    if deaths and draft.maybe(0.2):
        draft.add_rule(deaths, "none", draft.scaled(draft.pace("D"), draft.personal))
    for source, target in [("R", "S"), ("S", "R"), ("I", [*deaths, "none"][0]), ("R", "I")]:
        if draft.maybe(0.25):
            draft.add_rule([draft.selected(source)], target, draft.scaled(draft.pace(source)))
    if "W" in names:
        add_contact(draft, draft.selected("U", 0.4), "W", ["W"])
        add_progress(draft, "W", "U", *["Z"] * ("Z" in names))


def add_changes_of_group(draft):
    for axis, labels in draft.model.groups.items():
        for source, target in itertools.permutations(labels, 2):
            if draft.maybe(0.5 / len(labels)):
                if draft.maybe(0.35):
                    name = draft.one_of(*draft.living())
                    source, target = f"{name}[{source}]", f"{name}[{target}]"
                elif draft.maybe(0.2):
                    target = {"none": "0.3", target: "rest"}
                draft.add_rule([source], target, draft.scaled(draft.pace(axis)))


def add_births_deaths_and_flows(draft):
    living = draft.living("flu")
    if draft.maybe(0.25):
        draft.add_rule(living, "none", draft.scaled(draft.pace(*living)))
    share = 1 / len(draft.model.patches) if draft.setting == "patches" else 1
    scalars = ["knob", "follower", *["wave"] * ("wave" in draft.factors)]
    if draft.maybe(0.3) and draft.setting != "nodes":
        amount = draft.one_of("0.12 * N", draft.scaled(round(1.3 * share, 3), scalars))
        target = draft.selected(draft.one_of("S", "S", "I"))
        draft.add_rule(["none"], target, is_flow=True, **shared_out(draft, target, amount, True))
    # Equations are stiff while a source is dry, and slow to solve unless they are few.
    is_small = math.prod(map(len, draft.model.axes.values())) <= 40
    for _ in range(draft.one_of(0, 0, 0, 1, 2) * is_small):
        name, target = draft.rng.sample(living, 2)
        source = draft.selected(name)
        amount = draft.one_of(round(draft.number(0.5, 3) * share, 3), f"0.4 * {source}", "0.1 * N")
        target = "none" if draft.maybe(0.2) else target
        if draft.model.groups and draft.maybe(0.2):
            source, target = draft.rng.sample(draft.one_of(*draft.model.groups.values()), 2)
        amount = draft.scaled(amount, scalars)
        draft.add_rule([source], target, is_flow=True, **shared_out(draft, source, amount))


def shared_out(draft, selection, amount, is_birth=False):
    """A flow's rate, which may have a total for each group, and the groups that it serves first."""
    model = draft.model
    free = [axis for axis in model.groups if axis not in model.traits(selection)]
    each = first = ()
    if free and not {"N", *model.compartments} & {*words(amount)} and draft.maybe(0.35):
        each = (free.pop(draft.rng.randrange(len(free))),)
        amount = f"{amount} * after_{each[0]}"
    if free and not is_birth and draft.maybe(0.6):
        first = draft.some([label for axis in free for label in model.groups[axis]], 2)
    return {"rate": amount, "each": each, "first": first}


def add_start(draft):
    model = draft.model
    kinds = [f"I = {draft.one_of(2, 3, '27%')}"]
    if model.patches and not draft.is_pooled and draft.maybe(0.4):
        kinds = [f'I["{draft.one_of(*model.patches)}"] = 100%', "I = 1"]
    elif model.groups and draft.maybe(0.3):
        kinds = [f"I[{draft.label()}] = 55%", "I = 1"]
    elif model.groups and draft.maybe(0.15):
        kinds = [f"I[{draft.one_of(*model.groups)}] = min(1, N)"]
    for text in kinds:
        draft.add(initial=Seeding(*text.split(" = ")))
    if draft.maybe(0.4):
        by_node = model.patches and not any(x.axis for x in model.networks.values())
        where = "route0.degree > 0" if by_node and draft.maybe(0.2) else None
        draft.add(initial=Seeding("R", "1", where, by_degree=bool(by_node) and draft.maybe(0.4)))
    if "W" in model.compartments:
        if draft.maybe(0.2):
            draft.add(initial=Seeding("W[S]", "1"))
        draft.add(initial=Seeding("W", draft.one_of("3", "42%")))


def random_action(draft):
    model = draft.model
    kind = draft.one_of("parameter", "move", "move", "group", "patch", "count", "border")
    living = draft.living(draft.one_of(*model.diseases))
    name, other = draft.rng.sample(living, 2)
    amount = draft.one_of("100%", "50%", "35%", "2", "1.4", f"0.3 * {other}")
    if kind == "move":
        target = draft.one_of(other, other, *model.diseases[model.labels[name][0]][-1:])
        return Move(amount, draft.selected(name, patches=True), other if target == name else target)
    if kind == "group" and model.groups:
        source, target = draft.rng.sample(draft.one_of(*model.groups.values()), 2)
        if draft.maybe(0.3):
            source, target = f"{name}[{source}]", f"{draft.one_of(name, other)}[{target}]"
        return Move(amount, source, target)
    if kind == "patch" and draft.setting == "patches" and not draft.is_pooled:
        return Move(amount, *(f'{name}["{x}"]' for x in draft.rng.sample(model.patches, 2)))
    if kind == "count" and not model.has_nodes:
        return Setting(draft.selected(name, patches=True), draft.one_of("0", "1", "3", other))
    if kind == "border":
        if model.has_nodes or draft.maybe(0.5):
            return Move(amount, draft.selected(name), "none")
        return Move(draft.one_of("1", "1.6"), "none", draft.selected(name, patches=True))
    targets = ["knob", "knob", "follower", *(f"of_{axis}" for axis in model.groups)]
    targets += [f"of_{axis}[{labels[0]}]" for axis, labels in model.groups.items()]
    return Setting(draft.one_of(*targets), draft.one_of("0.15", "1", "0.5 * knob", "I / max(1, N)"))


def add_events(draft):
    # Few times, so that events often fall together.
    times = (0, 1, 1, 2) if draft.model.is_discrete else (0, 0.6, 1, 1, 1)
    for _ in range(draft.one_of(0, 0, 1, 1, 2, 3, 4)):
        actions = tuple(
            dict.fromkeys(random_action(draft) for _ in range(draft.one_of(1, 1, 2, 3)))
        )
        trigger = draft.one_of("at", "at", "every", "when", "when")
        if trigger == "at":
            draft.add(events=Event(actions, at=draft.one_of(*times)))
        elif trigger == "every":
            first, last = draft.one_of(None, None, 0, 1), draft.one_of(None, None, 1, 2)
            period = 1 if draft.model.is_discrete else draft.one_of(0.75, 1)
            draft.add(events=Event(actions, at=first, every=period, until=last))
        else:
            # No count comes to rest on such a level, where rounding would decide the test.
            count = draft.selected(draft.one_of(*draft.living()), 0.2)
            level = f"{count} {draft.one_of('>', '>', '<')} {draft.one_of(0.73, 1.61, 2.43, 3.57)}"
            condition = draft.one_of(level, level, f"{level} and t >= 1", "t >= 1", "knob < 0.47")
            draft.add(events=Event(actions, when=condition))


def add_outputs(draft):
    model = draft.model
    outputs = {"living": "N"}
    if "W" in model.compartments:
        outputs |= {f"{name}_and_W": f"{name}[W]" for name in draft.living("flu")}
    if model.events:
        outputs["shown"] = "follower + 2 * knob"
    axes = ["patch"] * (bool(model.patches) and not draft.is_pooled) + list(model.groups)
    draft.set(
        outputs=outputs,
        by=tuple(axis for axis in axes if draft.maybe(0.85)),
        until=3 if model.is_discrete else 2,
        step=draft.one_of(0.25, 0.4, 1),
    )


FEATURES = [
    add_people,
    add_factors,
    add_layers,
    add_diseases,
    add_changes_of_group,
    add_births_deaths_and_flows,
    add_start,
    add_events,
    add_outputs,
]

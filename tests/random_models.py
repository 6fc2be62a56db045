"""Random models that use much of the language at once, and that neither gain nor lose people."""

import random

NAMES = ["S", "A", "B", "C"]


def random_text(seed):
    draw = random.Random(seed)

    def maybe(text, chance=0.4):
        return text if draw.random() < chance else ""

    kind = draw.choice(["mixed", "nodes", "patches"])
    has_ages, has_second = draw.random() < 0.6, draw.random() < 0.25
    axes = (
        ["patch"] * (kind != "mixed") + ["age"] * has_ages + maybe("sex", 0.25 * has_ages).split()
    )
    lines = [maybe("time discrete", 0.5), "compartments one: S, A, B, C", maybe("dead C", 0.2)]
    lines += ["compartments two: U, W"] * has_second + ["groups age: young, old"] * has_ages
    lines += ["groups sex: f, m, x"] * ("sex" in axes)
    values = ["k = 0.1", "half = k / 2", "wave = k * (1 + sin(t)) / 2", "open = 1"]
    rates = ["k", "half", "wave", "0.1 * A / N", "if(t < 2, k, half)", "0.05 * total(A) / total(N)"]
    contact_rates = ["k", "wave", "half"]
    if has_ages:
        values += ["by_age[age] = [k, 0.05]", "M[age, age] = [[0.5, 0.2], [0.3, 0.4]]"]
        rates += ["by_age", "0.1 * B[age] / N[age]", "0.1 * B[old] / N", "by_age[old]"]
        contact_rates += ["by_age", "0.2 * M", "wave * M"]
    if kind != "mixed":
        index = maybe("[age]", 0.2 * has_ages)
        lines += [f"network web{index} = erdos_renyi(n = 12, mean_degree = 3, seed = {seed})"]
        lines += ["network tree = hierarchy(branching = 2, depth = 2, decay = 1)"]
        values += ["near[patch] = k / (1 + web.degree)"]
        rates += maybe("near", 0.3).split() + maybe('k*(patch=="1")', 0.2).split()
        contact_rates += maybe("near", 0.3).split()
    lines += _layers(draw, kind, has_ages, maybe)
    who = ["", "", *["[young]"] * has_ages, *["[W]"] * has_second]
    sources = ["A", "A + 0.5 * B", "wave * A + B", *["by_age * A", "A[old]"] * has_ages]
    transitions = [
        f"caught: S{draw.choice(who)} -> {draw.choice(['A', '{ A: 0.7, B: rest }'])}"
        f" by {draw.choice(sources)} at {draw.choice(contact_rates)}"
    ]
    transitions += [f"A -> B at {draw.choice(rates)} {maybe('in 2 stages')}"]
    transitions += [
        f"out: B{draw.choice(who)} -> {draw.choice(['C', 'S', '{ C: half, S: rest }'])}"
        f" at {draw.choice(rates)}"
    ]
    transitions += [
        maybe("S -> B by B at half", 0.3),
        maybe("S -> B at min(0.1, 0.1 * contacts(A))", 0.2),
    ]
    transitions += [
        maybe("B -> A flow 0.5", 0.2 * (kind != "patches")),
        maybe("S -> A by any B at half", 0.2 * (kind == "nodes")),
    ]
    transitions += [
        maybe("young -> old at half", 0.4 * has_ages),
        maybe("B -> S[old] at half", 0.2 * has_ages),
    ]
    transitions += ["U -> W by W at k; W[S] -> U at half"] * has_second
    index = ", ".join(axis for axis in axes if draw.random() < 0.7)
    lines += (
        [] if kind == "nodes" else [f"population[{index}] = 36" if index else "population = 240"]
    )
    placing = ["", "", *["by degree", "where web.degree >= 0"] * (kind != "mixed")]
    placing += ["by acquaintance"] * (kind == "nodes")
    lines += [f"initial {{ A = 25% {draw.choice(placing)}; {'W = 25%' * has_second} }}"]
    events = [
        maybe("at 2: k = 0.05"),
        maybe("when B > 2: open = 0.5"),
        maybe("when t > 1.5: half = 0.01", 0.2),
    ]
    events += [
        maybe("every 2: move 30% from A to B", 0.3),
        maybe("at 1: by_age[old] = 0", 0.3 * has_ages),
    ]
    lines += [f"events {{ {'; '.join(events)} }}", f"parameters {{ {'; '.join(values)} }}"]
    lines += [
        f"transitions {{ {'; '.join(transitions)} }}",
        "outputs { share = open * caught / N }",
    ]
    share = maybe("hit = share_of_patches(peak(A) > 0.5)", 0.4 * (kind != "mixed"))
    lines += [
        f"measures {{ top = peak(A); all = sum(out); {share} }}",
        "run { until = 4; runs = 3; seed = 1 }",
    ]
    return "\n".join(lines), axes


def _layers(draw, kind, has_ages, maybe):
    lines = [
        maybe("layer ages: contact M * open", 0.4 * has_ages),
        maybe("layer street: contact everyone * 0.5", 0.25),
    ]
    only = ["", "", "for S, A", *["for young"] * has_ages]
    if kind == "nodes":
        return [
            *lines,
            f"layer one: contact web * open {draw.choice(only)}",
            maybe("layer two: contact tree * wave"),
        ]
    if kind == "mixed":
        return lines
    travel = [
        "migrate web at k",
        "migrate tree at wave",
        "commute web at 0.3 * open",
        "commute tree at near",
    ]
    travel += ["migrate web each 0.001 * weight * max(0, N - there(N))", "commute web at wave"]
    return lines + [
        f"layer way{i}: {way} {draw.choice(only)}"
        for i, way in enumerate(draw.sample(travel, draw.randint(1, 2)))
    ]

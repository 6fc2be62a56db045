"""Models in the style of the literature, the ways to write each, and its R0 without epidsl.

A model is a list of totals between compartments, in which '=>' marks the new infections.
"""

import re
from dataclasses import dataclass, field

import numpy as np
import sympy
from scipy.integrate import solve_ivp

SPELLINGS = ("flows", "rates", "terms", "sums", "net", "expanded", "collected", "numbers")


def formula(text):
    return sympy.sympify(
        text, {x: sympy.Symbol(x) for x in re.findall(r"[a-zA-Z]\w*(?!\w*\()", text)}
    )


def assignments(text):
    return dict(part.strip().split("=") for part in text.split())


@dataclass(frozen=True)
class Paper:
    values: str
    start: str  # each infected count names its home, as in I=1>S
    moves: str
    lets: dict = field(default_factory=dict)

    @property
    def counts(self):
        return {name: x.partition(">")[0] for name, x in assignments(self.start).items()}

    @property
    def homes(self):
        return {
            name: x.partition(">")[2] for name, x in assignments(self.start).items() if ">" in x
        }

    def rows(self):
        """Source, target, total and whether it is new. 'A, B -> none at x' is a death of each."""
        for line in filter(str.strip, re.split(r"[;\n]", self.moves)):
            sources, arrow, target, kind, rate = re.match(
                r"(.*?) (.>) (\w+)( at|:) (.*)", line.strip()
            ).groups()
            for source in sources.split(", "):
                yield source, target, f"({rate})*{source}" if kind == " at" else rate, arrow == "=>"

    def written_out(self, text, numbers=False):
        expr = formula(text)
        for names in (self.lets, self.lets, *[assignments(self.values)] * 2 * numbers):
            expr = expr.xreplace({sympy.Symbol(x): formula(y) for x, y in names.items()})
        return expr

    def changes(self, only_new=False):
        found = dict.fromkeys([*self.counts, "none"], sympy.S.Zero)
        for source, target, total, is_new in self.rows():
            found[source] -= self.written_out(total, True) * int(not only_new)
            found[target] += self.written_out(total, True) * int(is_new or not only_new)
        function = sympy.lambdify([sympy.symbols(list(self.counts))], list(found.values())[:-1])
        return lambda state: np.array(function(state))

    def r0(self):
        names, change = list(self.counts), self.changes()
        state = np.array([float(x) for x in self.counts.values()])
        infected = [names.index(name) for name in self.homes]
        for name, home in self.homes.items():
            if home:
                state[names.index(home)] += state[names.index(name)]
        is_free = ~np.isin(range(len(names)), infected)
        options = {"method": "LSODA", "rtol": 1e-12, "atol": 1e-14}
        run = solve_ivp(
            lambda _, y: change(y * is_free) * is_free, (0, 1e6), state * is_free, **options
        )
        nudged = [run.y[:, -1] * is_free + 1e-30j * np.eye(len(names))[i] for i in infected]
        new, growth = (
            np.array([f(x).imag[infected] for x in nudged]).T * 1e30
            for f in (self.changes(True), change)
        )
        return abs(np.linalg.eigvals(new @ np.linalg.inv(new - growth))).max()

    def transitions(self, spelling):
        rows = [row[:3] for row in self.rows()]
        if spelling == "flows":
            return [f"{a} -> {b} flow {x}" for a, b, x in rows]
        if spelling == "rates":
            return [
                f"{a} -> {b} flow {x}" if a == "none" else f"{a} -> {b} at {formula(f'({x})/{a}')}"
                for a, b, x in rows
            ]
        gains = {name: [x for _, b, x in rows if b == name] for name in self.counts}
        losses = {name: [x for a, _, x in rows if a == name] for name in self.counts}
        lines = []
        for name in self.counts:
            gained, lost = " + ".join(gains[name]), " + ".join(losses[name])
            net = f"{gained or 0} - ({lost or 0})"
            if spelling == "terms":
                lines += [f"none -> {name} flow {x}" for x in gains[name]]
                lines += [f"{name} -> none flow {x}" for x in losses[name]]
            elif spelling == "sums":
                lines += [f"none -> {name} flow {gained}"] * bool(gained)
                lines += [
                    f"{name} -> none flow {sympy.collect(formula(lost or '0'), sympy.Symbol(name))}"
                ] * bool(lost)
            else:
                lines.append(f"none -> {name} flow {self._net(net, name, spelling)}")
        return lines

    def _net(self, net, name, spelling):
        if spelling == "expanded":
            terms = sympy.Add.make_args(self.written_out(net))
            parts = (sympy.fraction(term) for term in terms)
            return sympy.Add(*(x / b for a, b in parts for x in sympy.Add.make_args(a.expand())))
        if spelling == "numbers":
            return self.written_out(net, numbers=True)
        return sympy.collect(formula(net), sympy.Symbol(name)) if spelling == "collected" else net

    def text(self, spelling, rng=None, rename=False):
        """With `rng`, in a random order, and with `rename` under other names too."""

        def shuffled(items):
            items = list(items)
            return [items[i] for i in rng.permutation(len(items))] if rng else items

        lines = [
            f"compartments {', '.join(shuffled(self.counts))}",
            f"parameters {{ {'; '.join(shuffled(self.values.split()))} }}",
            *(f"let {name} = {x}" for name, x in self.lets.items()),
            "transitions {",
            *shuffled(self.transitions(spelling)),
            "}",
            f"initial {{ {'; '.join(f'{a} = {b}' for a, b in shuffled(self.counts.items()))} }}",
        ]
        names = [*self.counts, *assignments(self.values), *self.lets] * rename
        new = dict(zip(shuffled(names), (f"n{i}" for i in range(len(names))), strict=True))
        return re.sub(r"\b[a-zA-Z]\w*", lambda x: new.get(x[0], x[0]), "\n".join(lines))


PAPERS = {
    "seir": Paper(
        "A=10 mu=0.01 beta=0.0005 sigma=0.2 gamma=0.1",
        "S=999 E=0>S I=1>S R=0",
        """none -> S: A; S => E: beta*S*I; E -> I: sigma*E; I -> R: gamma*I
        S, E, I, R -> none at mu""",
    ),
    "silent cases": Paper(
        "beta=0.6 eta=0.4 p=0.3 k=0.25 g1=0.2 g2=0.14 d=0.02",
        "S=9000 E=50>S I=30>S A=20>S R=900",
        """S => E: (1-p)*force*S; S => A: p*force*S; E -> I: k*E; I -> R: g1*I; A -> R: g2*A
        I -> none: d*I""",
        {"force": "beta*(I+eta*A)/M", "M": "S+E+I+A+R"},
    ),
    "tuberculosis with treatment": Paper(
        "b=20 d=0.02 b1=1.3 b2=0.6 nu=0.08 r1=0.15 r2=0.7 p=0.3 q=1-p",
        "S=900 E=60>S I=10>S T=30",
        """none -> S: b; S => E: b1*S*I/M; T => E: b2*T*I/M; E -> I: nu*E; E -> T: r1*E
        I -> E: p*r2*I; I -> T: q*r2*I; S, E, I, T -> none at d""",
        {"M": "S+E+I+T"},
    ),
    "tuberculosis with reinfection": Paper(
        "b=20 mu=0.02 beta=0.0009 f=0.1 rho=0.4 k=0.005 r=0.3 w=0.01 d=0.1",
        "S=300 L=600>S I=10>S R=90>S",
        """none -> S: b; S => L: (1-f)*beta*S*I; S => I: f*beta*S*I; L -> I: rho*beta*L*I
        L -> I: k*L; I -> R: r*I; R -> I: w*R; I -> none: d*I; S, L, I, R -> none at mu""",
    ),
    "vertical transmission": Paper(
        "b=0.03 q=0.4 beta=0.5 eps=0.2 gamma=0.1",
        "S=0.99 E=0>S I=0.01>S R=0",
        """none -> S: b*(1-q*I); none => E: q*b*I; S => E: beta*S*I; E -> I: eps*E
        I -> R: gamma*I; S, E, I, R -> none at b""",
    ),
    "leaky vaccine": Paper(
        "beta=0.6 e=0.8 gamma=0.2 d=0.01",
        "S=290 V=700 I=10>S R=0",
        "S => I: beta*S*I/1000; V => I: (1-e)*beta*V*I/1000; I -> R: gamma*I; I -> none: d*I",
    ),
    "backward bifurcation": Paper(
        "beta=0.004 c=1 mu=0.01 phi=0.5 theta=0.012 sigma=0.15",
        "S=999 V=0 I=1>S",
        """none -> S: mu*1000; S => I: beta*S*I; V => I: sigma*beta*V*I; I -> S: c*I
        S -> V: phi*S; V -> S: theta*V; S, V, I -> none at mu""",
    ),
    "two strains": Paper(
        "b=5 mu=0.01 b1=0.001 b2=0.0007 g1=0.3 g2=0.1 nu=0.0002",
        "S=400 I1=3>S I2=2>S",
        """none -> S: b; S => I1: b1*S*I1; S => I2: b2*S*I2; I2 -> I1: nu*I1*I2
        I1 -> S: g1*I1; I2 -> S: g2*I2; S, I1, I2 -> none at mu""",
    ),
    "rabies in foxes": Paper(
        "a=1 b=0.5 g=0.1 beta=80 sigma=13 alpha=73",
        "X=4 H=0>X Y=0.01>X",
        """none -> X: a*X; X => H: beta*X*Y; H -> Y: sigma*H; Y -> none: alpha*Y
        X, H, Y -> none at b+g*(X+H+Y)""",
    ),
    "larvae": Paper(
        "a=0.5 b=0.4 c=0.55 gamma=0.2 muh=0.001 phi=4 K=10000 m=0.08 muA=0.23 muv=0.1 nu=0.12",
        "Sh=4999 Ih=1>Sh Rh=0 A=9000 Sv=7000 Ev=0>Sv Iv=0>Sv",
        """none -> Sh: muh*5000; Sh => Ih: a*b*Sh*Iv/5000; Ih -> Rh: gamma*Ih
        none -> A: phi*(1-A/K)*(Sv+Ev+Iv); A -> Sv: m*A; A -> none: muA*A; Ev -> Iv: nu*Ev
        Sv => Ev: a*c*Sv*Ih/5000; Sh, Ih, Rh -> none at muh; Sv, Ev, Iv -> none at muv""",
    ),
    "infected eggs": Paper(
        "bh=0.0001 bv=0.00008 gamma=0.2 phi=3 K=5000 m=0.09 muA=0.25 muv=0.1 q=0.2",
        "Sh=4999 Ih=1>Sh As=3000 Ai=0> Sv=2000 Iv=0>Sv",
        """Sh => Ih: bh*Sh*Iv; Ih -> Sh: gamma*Ih; Sv => Iv: bv*Sv*Ih; As -> Sv: m*As
        none -> As: phi*(1-(As+Ai)/K)*(Sv+(1-q)*Iv); none => Ai: q*phi*(1-(As+Ai)/K)*Iv
        Ai -> Iv: m*Ai; As, Ai -> none at muA; Sv, Iv -> none at muv""",
    ),
    "predator": Paper(
        "r=1 K=1000 beta=0.002 alpha=0.1 a=0.01 e=0.1 d=0.2",
        "S=200 I=1>S P=80",
        """none -> S: r*S*(1-(S+I)/K); S => I: beta*S*I; I -> none: alpha*I
        S, I -> none at a*P; none -> P: e*a*(S+I)*P; P -> none: d*P""",
    ),
    "sick predators": Paper(
        "r=1 K=100 a=0.02 e=0.4 d=0.3 beta=0.03 alpha=0.25",
        "X=50 Y=20 Z=1>Y",
        """none -> X: r*X*(1-X/K); X -> none: a*X*(Y+Z); none -> Y: e*a*X*Y; Y => Z: beta*Y*Z
        Y, Z -> none at d; Z -> none: alpha*Z""",
    ),
    "competitor": Paper(
        "r=1 s=0.8 K=60 L=80 c1=0.3 c2=0.5 beta=0.07 alpha=1.2",
        "S=50 I=1>S C=5",
        """none -> S: r*(S+I)*(1-(S+I+c1*C)/K); none -> C: s*C*(1-(C+c2*(S+I))/L)
        S => I: beta*S*I; I -> none: alpha*I""",
    ),
    "cholera": Paper(
        "n=0.001 H=10000 a=1 K=1000000 r=0.2 e=10 g=0.15 m=0.48 Q=1e7",
        "S=9999 I=1>S B=100>",
        """none -> S: n*H; S => I: a*S*B/(K+B); I -> none: r*I; S, I -> none at n
        none -> B: e*I; none -> B: g*B*(1-B/Q); B -> none: m*B""",
    ),
    "cells and virions": Paper(
        "s=10 d=0.01 k=0.0002 delta=0.5 n=40 c=3 p=0.05 g=0.02 b=0.1",
        "T=1000 I=0>T V=1> Z=5",
        """none -> T: s; T -> none: d*T; T => I: k*T*V; I -> none: delta*I; I -> none: p*I*Z
        none -> V: n*delta*I; V -> none: c*V; none -> Z: g*I*Z; Z -> none: b*Z""",
    ),
    "virions that are used up": Paper(
        "beta=0.00003 k=4 delta=5.2 p=20 c=3.1",
        "T=40000 E=0>T I=5>T V=100>",
        """T => E: beta*T*V; V -> none: beta*T*V; E -> I: k*E; I -> none: delta*I
        none -> V: p*I; V -> none: c*V""",
    ),
    "Ross": Paper(
        "a=0.3 b=0.5 c=0.4 r=0.02 g=0.1 m=2",
        "x=0.01> z=0>",
        "none => x: m*a*b*z*(1-x); x -> none: r*x; none => z: a*c*x*(1-z); z -> none: g*z",
    ),
    "fractions with water": Paper(
        "bi=0.25 bw=0.5 gamma=0.3 w=0.01 xi=0.07",
        "i=0.001> r=0.2 W=0>",
        """none => i: (bi*i+bw*W)*(1-i-r); i -> r: gamma*i; r -> none: w*r
        none -> W: xi*i; W -> none: xi*W""",
    ),
}

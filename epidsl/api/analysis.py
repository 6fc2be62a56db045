"""The methods of a model that derive its equations, equilibria and diagram.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epidsl.api.base import ModelBase
from epidsl.structure.inputs import Inputs

if TYPE_CHECKING:
    from epidsl.analysis.formulas.answers import Answer
    from epidsl.analysis.numeric.study import Study
    from epidsl.display.diagram import Diagram
    from epidsl.display.formulas import Formulas
    from epidsl.display.mixing import Mixing


def shown(answer: Answer, name: str = "") -> Any:
    from epidsl.display.formulas import present

    return present(answer, name)


class Analysis(ModelBase):
    def _seeded(self, seed: int | None) -> Inputs:
        """What is drawn at random comes from this seed, or else the model's own, or else 0."""
        from epidsl.simulation.options import resolve

        if seed is None and "seed" not in self._inputs.model.settings:
            return self._inputs
        given = {"seed": seed, "engine": "markov", "until": 1, "every": 1}
        return replace(self._inputs, seed=(resolve(self._inputs, given).seed or 0,))

    def _study(
        self,
        engine: str | None,
        at_start: bool,
        disease: str | None,
        resident: str | None,
        seed: int | None,
    ) -> Study:
        from epidsl.analysis.numeric.pairwise import study_class
        from epidsl.lowering.engines import choose_engine

        kind = study_class(choose_engine(self._inputs.model, engine))
        return kind.of(self._seeded(seed), engine, at_start, disease, resident)

    def odes(self, *, engine: str | None = None, seed: int | None = None) -> Formulas:
        """The right side of each differential equation, valued at the initial state.

        On networks and patches they are the engine's own, in index notation.
        """
        from epidsl.analysis.dynamics import equilibria
        from epidsl.display.systems import IndexedEquations

        answer = equilibria.odes(self._seeded(seed), engine)
        return IndexedEquations(answer) if answer.beside else shown(answer, "d/dt")

    def jacobian(self, *, engine: str | None = None, seed: int | None = None) -> Formulas:
        """`["S"]["I"]` is the derivative of S's equation by I, valued at the initial state."""
        from epidsl.analysis.dynamics import equilibria

        return shown(equilibria.jacobian(self._seeded(seed), engine), "J")

    def equilibria(
        self,
        *,
        engine: str | None = None,
        disease: str | None = None,
        resident: str | None = None,
        seed: int | None = None,
    ) -> Formulas:
        """The `disease_free` state, any `endemic` one (of several, a stable one), and `stable`."""
        from epidsl.analysis.dynamics import equilibria

        return shown(equilibria.equilibria(self._study(engine, False, disease, resident, seed)))

    def final_size(
        self, *, engine: str | None = None, disease: str | None = None, seed: int | None = None
    ) -> Formulas:
        """Of one outbreak: `attack_rate`, `peak`, `growth_rate` and `share_to_immunise`."""
        from epidsl.analysis.outbreaks import final_size

        return shown(final_size.final_size(self._study(engine, True, disease, None, seed)))

    def mixing(
        self, *, engine: str | None = None, disease: str | None = None, seed: int | None = None
    ) -> Mixing:
        """The `contacts` and `infections` between groups in patches, and the `social_distance`."""
        from epidsl.analysis.outbreaks import mixing
        from epidsl.display.mixing import Mixing

        return Mixing(mixing.mixing(self._study(engine, False, disease, None, seed)))

    def chain(self, *, engine: str | None = None) -> Formulas:
        """One person's transition matrix, `[from][to]`. In continuous time it holds rates."""
        from epidsl.analysis.chains import chain, one_node

        person = one_node.chain_of(self._seeded(None), engine, needs_contacts=True)
        return shown(chain.chain(person), "P" if person.is_stepped else "Q")

    def fates(self, *, engine: str | None = None) -> Formulas:
        """`["I"]["R"]` is the chance of ending in R from I; `["time"]["I"]` the mean time taken."""
        from epidsl.analysis.chains import fates, one_node

        person = one_node.chain_of(self._seeded(None), engine, needs_contacts=False)
        return shown(fates.fates(person), "fate")

    def paths(self) -> Formulas:
        """`["S"]["R"]` is a regular expression for the compartments passed from S to R."""
        from epidsl.analysis.chains import fates

        return shown(fates.paths(self._inputs), "paths")

    def diagram(self, path: str | os.PathLike[str] | None = None) -> Diagram:
        """The flow diagram. With a path it is saved, as .svg, .png, .pdf, .dot or .mmd."""
        from epidsl.display.diagram import Diagram, chart_of

        diagram = Diagram(chart_of(self._inputs.model))
        if path is not None:
            diagram.save(path)
        return diagram

    def _repr_markdown_(self) -> str:
        from epidsl.display.notebook import model_markdown

        return model_markdown(self._seeded(None))

"""The methods of a model that derive rather than simulate.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from epidsl.api.base import ModelBase
from epidsl.structure.inputs import Inputs

if TYPE_CHECKING:
    import xarray as xr

    from epidsl.analysis.formulas.answers import Answer
    from epidsl.analysis.numeric.study import Study
    from epidsl.analysis.reproduction.invasion import Invasion
    from epidsl.api.result import Result
    from epidsl.display.diagram import Diagram
    from epidsl.display.formulas import Formula, Formulas
    from epidsl.display.mixing import Mixing


def _shown(answer: Answer, name: str = "") -> Any:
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

    def _invasion(
        self, engine: str | None, disease: str | None, resident: str | None, seed: int | None
    ) -> Invasion:
        from epidsl.analysis.reproduction.invasion import Invasion

        return Invasion.of(self._seeded(seed), engine, False, disease, resident)

    def odes(self, *, engine: str | None = None, seed: int | None = None) -> Formulas:
        """The right side of each differential equation, valued at the initial state.

        On networks and patches they are the engine's own, in index notation.
        """
        from epidsl.analysis.dynamics import equilibria
        from epidsl.display.systems import IndexedEquations

        answer = equilibria.odes(self._seeded(seed), engine)
        return IndexedEquations(answer) if answer.beside else _shown(answer, "d/dt")

    def jacobian(self, *, engine: str | None = None, seed: int | None = None) -> Formulas:
        """`["S"]["I"]` is the derivative of S's equation by I, valued at the initial state."""
        from epidsl.analysis.dynamics import equilibria

        return _shown(equilibria.jacobian(self._seeded(seed), engine), "J")

    def r0(
        self,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        invasion: bool = False,
        seed: int | None = None,
    ) -> Formula:
        """The spectral radius of the next-generation matrix, at the disease-free state.

        That is the state to which the population settles, or with `at_start` the initial one. Of
        several diseases, `disease` picks one, and `resident` lets another become endemic first.
        With `invasion` it is R*, between patches. `seed` is for networks that are drawn at random.
        """
        from epidsl.analysis.reproduction import invasion as between
        from epidsl.analysis.reproduction import r0

        if invasion:
            return _shown(between.r_star(self._invasion(engine, disease, resident, seed)), "R*")
        study = self._study(engine, at_start, disease, resident, seed)
        return _shown(r0.r0(study), "R0")

    def threshold(
        self,
        parameter: str,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        invasion: bool = False,
        seed: int | None = None,
    ) -> Formula:
        """The value of a parameter at which R0 is 1. The options are those of `r0`."""
        from epidsl.analysis.reproduction import invasion as between
        from epidsl.analysis.reproduction import r0

        parameter = str(parameter)  # it may be a symbol of a formula
        if invasion:
            patches = self._invasion(engine, disease, resident, seed)
            return _shown(between.threshold(patches, parameter), parameter)
        study = self._study(engine, at_start, disease, resident, seed)
        return _shown(r0.threshold(study, parameter), parameter)

    def ngm(
        self,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        seed: int | None = None,
    ) -> Formulas:
        """The matrices F, V and K = F V^-1 behind `r0`."""
        from epidsl.analysis.reproduction import r0

        return _shown(r0.ngm(self._study(engine, at_start, disease, resident, seed)))

    def sensitivity(
        self,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        seed: int | None = None,
    ) -> Formulas:
        """The elasticity of `r0` in each parameter: d log R0 / d log p."""
        from epidsl.analysis.reproduction import r0

        study = self._study(engine, at_start, disease, resident, seed)
        return _shown(r0.sensitivity(study), "elasticity")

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

        return _shown(equilibria.equilibria(self._study(engine, False, disease, resident, seed)))

    def final_size(
        self, *, engine: str | None = None, disease: str | None = None, seed: int | None = None
    ) -> Formulas:
        """Of one outbreak: `attack_rate`, `peak`, `growth_rate` and `share_to_immunise`."""
        from epidsl.analysis.outbreaks import final_size

        return _shown(final_size.final_size(self._study(engine, True, disease, None, seed)))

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
        return _shown(chain.chain(person), "P" if person.is_stepped else "Q")

    def fates(self, *, engine: str | None = None) -> Formulas:
        """`["I"]["R"]` is the chance of ending in R from I; `["time"]["I"]` the mean time taken."""
        from epidsl.analysis.chains import fates, one_node

        person = one_node.chain_of(self._seeded(None), engine, needs_contacts=False)
        return _shown(fates.fates(person), "fate")

    def paths(self) -> Formulas:
        """`["S"]["R"]` is a regular expression for the compartments passed from S to R."""
        from epidsl.analysis.chains import fates

        return _shown(fates.paths(self._inputs), "paths")

    def effective_r(self, result: Result, *, disease: str | None = None) -> xr.DataArray:
        """At each time of this model's result: R0 with those then at risk, and the rates then."""
        from epidsl.api.replay import effective_r

        return effective_r(self._inputs, result, disease)

    def diagram(self, path: str | os.PathLike[str] | None = None) -> Diagram:
        """The flow diagram. With a path it is saved, as .svg, .png, .pdf, .dot or .mmd."""
        from epidsl.display.diagram import Diagram

        diagram = Diagram.of(self._inputs.model)
        if path is not None:
            diagram.save(os.fspath(path))
        return diagram

    def _repr_markdown_(self) -> str:
        from epidsl.display.notebook import model_markdown

        return model_markdown(self._seeded(None))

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
        """Derive the model's differential equations.

        On networks and patches they are the engine's own equations, in index notation.

        Parameters
        ----------
        engine, seed : See `r0`

        Returns
        -------
        Formulas
            The right side of each equation. The values are those at the initial state.

        Examples
        --------
        >>> epidsl.load("sir").odes()["R"]
        dR/dt = gamma*I = 1
        """
        from epidsl.analysis.dynamics import equilibria
        from epidsl.display.systems import IndexedEquations

        answer = equilibria.odes(self._seeded(seed), engine)
        return IndexedEquations(answer) if answer.beside else shown(answer, "d/dt")

    def jacobian(self, *, engine: str | None = None, seed: int | None = None) -> Formulas:
        """Derive the Jacobian matrix of `odes`.

        Parameters
        ----------
        engine, seed : See `r0`

        Returns
        -------
        Formulas
            `[a][b]` is the derivative of the equation of a by b, valued at the initial state.

        Examples
        --------
        >>> epidsl.load("sir").jacobian()["R"]["I"].expr
        gamma
        """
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
        """Find the steady states, and whether they are stable.

        Parameters
        ----------
        engine, disease, resident, seed : See `r0`

        Returns
        -------
        Formulas
            The counts under "disease_free", and under "endemic" if such a state is found. Of
            several endemic states, a stable one is preferred. "stable" has a bool for each.

        Examples
        --------
        >>> found = epidsl.load("sirs").equilibria()
        >>> round(found["endemic"]["S"]), found["stable"]["endemic"]
        (333333, True)
        """
        from epidsl.analysis.dynamics import equilibria

        return shown(equilibria.equilibria(self._study(engine, False, disease, resident, seed)))

    def final_size(
        self, *, engine: str | None = None, disease: str | None = None, seed: int | None = None
    ) -> Formulas:
        """Find the size of one outbreak that starts from the initial state.

        Parameters
        ----------
        engine, disease, seed : See `r0`

        Returns
        -------
        Formulas
            "attack_rate" is the share ever infected, and "peak" the most who are infected at
            once. "growth_rate" is the r of exp(r t) at first, and "share_to_immunise" is 1 - 1/R0.

        Examples
        --------
        >>> round(epidsl.load("sir").final_size()["attack_rate"], 2)
        0.94
        """
        from epidsl.analysis.outbreaks import final_size

        return shown(final_size.final_size(self._study(engine, True, disease, None, seed)))

    def mixing(
        self, *, engine: str | None = None, disease: str | None = None, seed: int | None = None
    ) -> Mixing:
        """Find how much the groups meet and infect one another, in a model with patches.

        Parameters
        ----------
        engine, disease, seed : See `r0`

        Returns
        -------
        Mixing

        Examples
        --------
        >>> list(epidsl.load("multiplex_commuting").mixing())
        ['contacts', 'infections', 'social_distance']
        """
        from epidsl.analysis.outbreaks import mixing
        from epidsl.display.mixing import Mixing

        return Mixing(mixing.mixing(self._study(engine, False, disease, None, seed)))

    def chain(self, *, engine: str | None = None) -> Formulas:
        """Derive the transition matrix of one person.

        Parameters
        ----------
        engine : See `r0`

        Returns
        -------
        Formulas
            `[a][b]` is the rate of going from a to b, or in discrete time its probability.

        Examples
        --------
        >>> epidsl.load("sir").chain()["I"]["R"].expr
        gamma
        """
        from epidsl.analysis.chains import chain, one_node

        person = one_node.chain_of(self._seeded(None), engine, needs_contacts=True)
        return shown(chain.chain(person), "P" if person.is_stepped else "Q")

    def fates(self, *, engine: str | None = None) -> Formulas:
        """Find where an infected person ends, and how long that takes.

        Parameters
        ----------
        engine : See `r0`

        Returns
        -------
        Formulas
            `[a][b]` is the chance of ending in b from a, and `["time"][a]` is the mean time.

        Examples
        --------
        >>> epidsl.load("sir").fates()["time"]["I"].expr
        1/gamma
        """
        from epidsl.analysis.chains import fates, one_node

        person = one_node.chain_of(self._seeded(None), engine, needs_contacts=False)
        return shown(fates.fates(person), "fate")

    def paths(self) -> Formulas:
        """List the compartments that a person can pass through.

        Returns
        -------
        Formulas
            `[a][b]` is a regular expression, as text, for the paths from a to the final state b.

        Examples
        --------
        >>> epidsl.load("sitr").paths()["S"]["R"]
        'S I T? R'
        """
        from epidsl.analysis.chains import fates

        return shown(fates.paths(self._inputs), "paths")

    def diagram(self, path: str | os.PathLike[str] | None = None) -> Diagram:
        """Draw the compartments as boxes, and the transitions as arrows.

        Parameters
        ----------
        path : See `Diagram.save`

        Returns
        -------
        Diagram

        Examples
        --------
        >>> diagram = epidsl.load("sir").diagram("sir.svg")
        """
        from epidsl.display.diagram import Diagram, chart_of

        diagram = Diagram(chart_of(self._inputs.model))
        if path is not None:
            diagram.save(path)
        return diagram

    def _repr_markdown_(self) -> str:
        from epidsl.display.notebook import model_markdown

        return model_markdown(self._seeded(None))

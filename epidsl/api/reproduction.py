"""The methods of a model that give its reproduction numbers and thresholds.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from epidsl.api.analysis import Analysis, shown

if TYPE_CHECKING:
    import xarray as xr

    from epidsl.analysis.reproduction.invasion import Invasion
    from epidsl.api.result import Result
    from epidsl.display.formulas import Formula, Formulas


class Reproduction(Analysis):
    def _invasion(
        self, engine: str | None, disease: str | None, resident: str | None, seed: int | None
    ) -> Invasion:
        from epidsl.analysis.reproduction.invasion import Invasion

        return Invasion.of(self._seeded(seed), engine, False, disease, resident)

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
        """Derive R0, the number of cases that one case causes when no one else is infected.

        It is the spectral radius of the next-generation matrix at the disease-free state.

        Parameters
        ----------
        engine : str, optional
            The engine whose equations are used, by default the model's own. On a network, each
            engine has its own R0.
        at_start : bool, default False
            Use the initial population, and not the one that births, waning and travel lead to.
        disease : str, optional
            One of several diseases, with the others absent. Without it, R0 is the largest.
        resident : str, optional
            Another disease, which reaches its endemic state first.
        invasion : bool, default False
            Give R* instead: the number of patches that an outbreak in one patch infects.
        seed : int, optional
            For random networks and random starts. The default is the model's seed, or else 0.

        Returns
        -------
        Formula

        Examples
        --------
        >>> r0 = epidsl.load("sir").r0()
        >>> f"{r0.expr} = {r0:.2f}"
        'beta/gamma = 3.00'
        """
        from epidsl.analysis.reproduction import invasion as between
        from epidsl.analysis.reproduction import r0

        if invasion:
            return shown(between.r_star(self._invasion(engine, disease, resident, seed)), "R*")
        study = self._study(engine, at_start, disease, resident, seed)
        return shown(r0.r0(study), "R0")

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
        """Find the value of a parameter at which R0 is 1.

        Parameters
        ----------
        parameter : str
            The name of a parameter, or "population".
        engine, at_start, disease, resident, invasion, seed : See `r0`

        Returns
        -------
        Formula

        Raises
        ------
        ModelError
            If R0 does not pass through 1.

        Examples
        --------
        >>> epidsl.load("sir").threshold("beta").expr
        gamma
        """
        from epidsl.analysis.reproduction import invasion as between
        from epidsl.analysis.reproduction import r0

        parameter = str(parameter)  # it may be a symbol of a formula
        if invasion:
            patches = self._invasion(engine, disease, resident, seed)
            return shown(between.threshold(patches, parameter), parameter)
        study = self._study(engine, at_start, disease, resident, seed)
        return shown(r0.threshold(study, parameter), parameter)

    def ngm(
        self,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        seed: int | None = None,
    ) -> Formulas:
        """Derive the next-generation matrix, from which `r0` comes.

        Parameters
        ----------
        engine, at_start, disease, resident, seed : See `r0`

        Returns
        -------
        Formulas
            The matrices "F" of new infections, "V" of all other moves, and "K", which is F V^-1.

        Examples
        --------
        >>> epidsl.load("sir").ngm()["K"].expr
        Matrix([[beta/gamma]])
        """
        from epidsl.analysis.reproduction import r0

        return shown(r0.ngm(self._study(engine, at_start, disease, resident, seed)))

    def sensitivity(
        self,
        *,
        engine: str | None = None,
        at_start: bool = False,
        disease: str | None = None,
        resident: str | None = None,
        seed: int | None = None,
    ) -> Formulas:
        """Find by how many percent R0 changes when a parameter grows by one percent.

        Parameters
        ----------
        engine, at_start, disease, resident, seed : See `r0`

        Returns
        -------
        Formulas
            The elasticity d log R0 / d log p, for each parameter p.

        Examples
        --------
        >>> round(epidsl.load("sir").sensitivity()["gamma"], 3)
        -1.0
        """
        from epidsl.analysis.reproduction import r0

        study = self._study(engine, at_start, disease, resident, seed)
        return shown(r0.sensitivity(study), "elasticity")

    def effective_r(self, result: Result, *, disease: str | None = None) -> xr.DataArray:
        """Compute the effective reproduction number: R0 with the people and rates of each time.

        Parameters
        ----------
        result : Result
            A result of this model, with these parameters.
        disease : str, optional
            The disease to follow. It is required if the model has several.

        Returns
        -------
        xarray.DataArray
            Over `time`, and over `run` for a stochastic engine.

        Examples
        --------
        >>> model = epidsl.load("sir")
        >>> model.effective_r(model.run(every=40)).values.round(1)
        array([3. , 0.9, 0.2, 0.2, 0.2])
        """
        from epidsl.api.replay import effective_r

        return effective_r(self._inputs, result, disease)

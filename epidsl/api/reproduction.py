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
        """The spectral radius of the next-generation matrix, at the disease-free state.

        That is the state to which the population settles, or with `at_start` the initial one. Of
        several diseases, `disease` picks one, and `resident` lets another become endemic first.
        With `invasion` it is R*, between patches. `seed` is for networks that are drawn at random.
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
        """The value of a parameter at which R0 is 1. The options are those of `r0`."""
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
        """The matrices F, V and K = F V^-1 behind `r0`."""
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
        """The elasticity of `r0` in each parameter: d log R0 / d log p."""
        from epidsl.analysis.reproduction import r0

        study = self._study(engine, at_start, disease, resident, seed)
        return shown(r0.sensitivity(study), "elasticity")

    def effective_r(self, result: Result, *, disease: str | None = None) -> xr.DataArray:
        """At each time of this model's result: R0 with those then at risk, and the rates then."""
        from epidsl.api.replay import effective_r

        return effective_r(self._inputs, result, disease)

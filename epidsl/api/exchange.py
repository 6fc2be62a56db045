"""The methods of a model that write it as SBML, and read it back."""

import os
import warnings
from pathlib import Path
from typing import Self

from epidsl.api.simulating import Simulating
from epidsl.diagnostics import Code, Diagnostic, ModelError, ModelWarning, Source, warn
from epidsl.display.arguments import as_path
from epidsl.extras import require_extra
from epidsl.files import normalise, replacing


class Exchange(Simulating):
    def to_sbml(self, path: str | os.PathLike[str], *, engine: str | None = None) -> None:
        """Write the model's equations and events as SBML. This needs the extra `sbml`.

        Parameters
        ----------
        path : str or Path
            The file to write. Each group has its own species in it.
        engine : str, optional
            A model in discrete time needs "ode", which reads its probabilities as rates.

        Examples
        --------
        >>> model = epidsl.parse("compartments I; transitions { I -> none at 0.1 }; population = 9")
        >>> model.to_sbml("decay.xml")
        """
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.sbml.exporting import export_sbml

        text, notes = export_sbml(self._inputs, engine)
        self.check(engine="ode")
        _write(path, text)
        warn(notes, self._inputs.model.source)

    @classmethod
    def from_sbml(
        cls, path: str | os.PathLike[str], output: str | os.PathLike[str] | None = None
    ) -> Self:
        """Read a model from an SBML file. This needs the extra `sbml`.

        Parameters
        ----------
        path : str or Path
            The file to read.
        output : str or Path, optional
            A `.epi` file in which to save the model's text.

        Returns
        -------
        Model

        Examples
        --------
        >>> model = epidsl.parse("compartments I; transitions { I -> none at 0.1 }; population = 9")
        >>> model.to_sbml("decay.xml")
        >>> epidsl.Model.from_sbml("decay.xml").compartments
        ('I',)
        """
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.sbml.importing import import_sbml

        text, notes = import_sbml(as_path(path))
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                model = cls._from_source(Source("model", normalise(text)), Path())
            model.check()
        except ModelError as fault:
            message = f"{path} gives a model that epidsl cannot run"
            hint = "the errors below are in its translation to .epi text"
            lead = Diagnostic(Code.NOT_CONVERTIBLE, message, hint=hint)
            raise ModelError([lead, *fault.diagnostics]) from None
        if output is not None:
            _write(output, text)
        warn(notes)
        return model


def _write(path: str | os.PathLike[str], text: str) -> None:
    with replacing(as_path(path)) as scratch:
        scratch.write_text(text, "utf-8")

"""The methods of a model that fit it to data and exchange it.

Each imports what it needs when it is called, so that a simulation does not wait for any of it.
"""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, cast

from epidsl.api.extras import require_extra
from epidsl.diagnostics import Code, Diagnostic, ModelError, ModelWarning
from epidsl.files import replacing
from epidsl.structure.inputs import Inputs

if TYPE_CHECKING:
    from epidsl.api.model import Model


class Fitting:
    _inputs: Inputs

    def to_sbml(self, path: str | os.PathLike[str], *, engine: str | None = None) -> None:
        """Write the model's equations and events as SBML, with its groups written out.

        A model in discrete time needs `engine="ode"`, which reads its probabilities as rates.
        """
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.exchange.exporting import export_sbml

        text, notes = export_sbml(self._inputs, engine)
        cast("Model", self).check(engine="ode")
        _write(path, text)
        _warn(notes)

    @staticmethod
    def from_sbml(
        path: str | os.PathLike[str], output: str | os.PathLike[str] | None = None
    ) -> Model:
        """The model in an SBML file. With `output`, its text is also saved as an `.epi` file."""
        require_extra("sbml", "SBML", "libsbml")
        from epidsl.api.loading import parse
        from epidsl.exchange.importing import import_sbml

        text, notes = import_sbml(Path(path))
        try:
            with warnings.catch_warnings(action="ignore", category=ModelWarning):
                model = parse(text)
            model.check()
        except ModelError as fault:
            message = f"{path} gives a model that epidsl cannot run"
            lead = Diagnostic(Code.NOT_CONVERTIBLE, message, hint="in its translation:")
            raise ModelError([lead, *fault.diagnostics]) from None
        if output is not None:
            _write(output, text)
        _warn(notes)
        return model


def _write(path: str | os.PathLike[str], text: str) -> None:
    with replacing(Path(path)) as scratch:
        scratch.write_text(text, "utf-8")


def _warn(notes: Iterable[Diagnostic]) -> None:
    for note in dict.fromkeys(notes):
        warnings.warn(ModelWarning(note), stacklevel=3)

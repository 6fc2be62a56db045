"""Write an epidemic model once; get its equations, its thresholds and fast simulators.

The names in `__all__` are the whole public interface. Every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from epidsl._version import __version__
from epidsl.diagnostics import ModelError, ModelWarning

if TYPE_CHECKING:
    from epidsl.api.critical import CriticalPoint
    from epidsl.api.fit_result import FitResult
    from epidsl.api.loading import load, parse
    from epidsl.api.model import Model
    from epidsl.api.result import Result
    from epidsl.api.saved import load_result
    from epidsl.api.sweep import Sweep
    from epidsl.display.diagram import Diagram
    from epidsl.display.formulas import Formula, Formulas
    from epidsl.display.mixing import Mixing
    from epidsl.inference.procedure import Estimate

__all__ = [
    "CriticalPoint",
    "Diagram",
    "Estimate",
    "FitResult",
    "Formula",
    "Formulas",
    "Mixing",
    "Model",
    "ModelError",
    "ModelWarning",
    "Result",
    "Sweep",
    "__version__",
    "load",
    "load_result",
    "parse",
]

# Imported on first use, so that `epidsl --help` does not wait for SymPy.
_HOMES = {
    "load": "api.loading",
    "parse": "api.loading",
    "Model": "api.model",
    "Result": "api.result",
    "load_result": "api.saved",
    "Sweep": "api.sweep",
    "CriticalPoint": "api.critical",
    "FitResult": "api.fit_result",
    "Estimate": "inference.procedure",
    "Formula": "display.formulas",
    "Formulas": "display.formulas",
    "Mixing": "display.mixing",
    "Diagram": "display.diagram",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'epidsl' has no attribute '{name}'")
    return getattr(import_module(f"epidsl.{_HOMES[name]}"), name)


def load_ipython_extension(shell: Any) -> None:
    """What `%load_ext epidsl` calls, to add the cell magic `%%epi`."""
    import_module("epidsl.api.magic").register(shell)


def __dir__() -> list[str]:
    return __all__

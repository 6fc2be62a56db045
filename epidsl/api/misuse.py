"""Pointing to `with_parameters` when a program tries to change a model in some other way."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

from epidsl.diagnostics import warn

Kind = TypeVar("Kind", bound=type)


def warn_of_no_effect(name: str) -> None:
    warn([f"this does not change the model; model.with_parameters({name}=...) gives a new one"])


class ParameterValues(dict[str, Any]):
    """A copy of a model's values. It can be edited and passed on, but the model stays as it is."""

    def __setitem__(self, name: str, value: Any) -> None:
        warn_of_no_effect(name)
        super().__setitem__(name, value)

    def update(self, *others: Any, **values: Any) -> None:
        for name, value in dict(*others, **values).items():
            self[name] = value

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return dict, (dict(self),)


def refusing_parameters(model_class: Kind) -> Kind:
    """Have each public method explain itself when it is given a parameter as a keyword."""
    for name, method in inspect.getmembers(model_class, inspect.isfunction):
        is_static = isinstance(inspect.getattr_static(model_class, name), staticmethod)
        if not (is_static or name.startswith(("_", "with_"))):
            setattr(model_class, name, _explaining(method))
    return model_class


def _explaining(method: Callable[..., Any]) -> Callable[..., Any]:
    known, own = inspect.signature(method).parameters, method.__name__
    method.__qualname__ = f"Model.{own}"  # Python's own errors would name a private class

    @functools.wraps(method)
    def checked(model: Any, /, *arguments: Any, **options: Any) -> Any:
        for name in (name for name in options if name not in known):
            is_parameter = {name, name.removesuffix("_")} & model._inputs.model.parameters.keys()
            if is_parameter or name in ("parameters", "params"):
                variant = f"model.with_parameters({name if is_parameter else 'name'}=...)"
                raise TypeError(f"{own}() takes no '{name}'; write {variant}.{own}()")
        return method(model, *arguments, **options)

    return checked

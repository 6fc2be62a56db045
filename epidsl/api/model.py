"""The model that users hold. Its methods are in the classes that it is made of."""

from contextlib import suppress

from epidsl.api.exchange import Exchange
from epidsl.api.experiments import Experiments
from epidsl.api.fitting import Fitting
from epidsl.api.misuse import refusing_parameters
from epidsl.diagnostics import ModelError


@refusing_parameters
class Model(Experiments, Fitting, Exchange):
    """An epidemic model, which you can simulate, analyse and fit to data.

    Get one from `epidsl.load` or `epidsl.parse`. A model never changes: `with_parameters` gives
    a new one. Its methods raise `ModelError` for a mistake in the model, its data or the options.

    Examples
    --------
    >>> model = epidsl.load("sir")
    >>> model.title, model.compartments, model.columns
    ('SIR', ('S', 'I', 'R'), ('S', 'I', 'R', 'infection', 'recovery'))
    >>> model.parameters
    {'beta': 0.3, 'gamma': 0.1, 'population': 10000.0}
    >>> model.engines
    ('ode', 'markov', 'stochastic', 'leap')
    """

    def __str__(self) -> str:
        from epidsl.display.summaries import summarise_model

        tables = self._tables()
        with suppress(ModelError):  # which check and fit report
            tables |= self._data()[0]
        return summarise_model(self._inputs, tables)

    def __repr__(self) -> str:
        return f"<epidsl.Model {self.title!r}: {', '.join(self.compartments)}>"

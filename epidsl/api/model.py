"""The model that users hold. Its methods are in the classes that it is made of."""

from epidsl.api.exchange import Exchange
from epidsl.api.experiments import Experiments
from epidsl.api.fitting import Fitting
from epidsl.api.misuse import refusing_parameters


@refusing_parameters
class Model(Experiments, Fitting, Exchange):
    """An epidemic model. It never changes: `with_parameters` gives a new one.

    Get one from `epidsl.load` or `epidsl.parse`.
    """

    def __str__(self) -> str:
        from epidsl.display.summaries import summarise_model

        return summarise_model(self._inputs)

    def __repr__(self) -> str:
        return f"<epidsl.Model {self.title!r}: {', '.join(self.compartments)}>"

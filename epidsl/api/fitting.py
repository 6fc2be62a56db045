"""The methods of a model that fit it to data and exchange it."""

from epidsl.structure.inputs import Inputs


class Fitting:
    _inputs: Inputs

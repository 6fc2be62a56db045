"""The methods of a model that derive rather than simulate."""

from epidsl.structure.inputs import Inputs


class Analysis:
    _inputs: Inputs

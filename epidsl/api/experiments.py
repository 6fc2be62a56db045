"""The methods of a model that run it many times over."""

from epidsl.simulation.backends import Workshop
from epidsl.structure.inputs import Inputs


class Experiments:
    _inputs: Inputs
    _workshop: Workshop

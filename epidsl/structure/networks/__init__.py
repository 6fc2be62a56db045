"""Networks as data: generated, read or converted, and held as sparse matrices."""

from epidsl.structure.networks.building import build_network
from epidsl.structure.networks.network import Network
from epidsl.structure.networks.objects import from_object
from epidsl.structure.networks.spectrum import largest_eigenvalue

__all__ = ["Network", "build_network", "from_object", "largest_eigenvalue"]

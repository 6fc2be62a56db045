"""Networks as data: generated, read or converted, and held as sparse matrices."""

from epidsl.readers.networks.network import Network
from epidsl.structure.networks.building import build_network
from epidsl.structure.networks.objects import from_object

__all__ = ["Network", "build_network", "from_object"]

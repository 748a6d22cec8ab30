"""Host tools for cellwarden. `Protector`, `Simulation` and `EmulatedBoard` are the API for your own tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellwarden_tools.api.emulated_board import EmulatedBoard
    from cellwarden_tools.api.protector import Protector
    from cellwarden_tools.simulation.loop import Simulation
    from cellwarden_tools.simulation.pack import Pack

__all__ = ["EmulatedBoard", "Pack", "Protector", "Simulation"]
_HOMES = {
    "EmulatedBoard": "api.emulated_board",
    "Pack": "simulation.pack",
    "Protector": "api.protector",
    "Simulation": "simulation.loop",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name not in _HOMES:
        raise AttributeError(name)
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

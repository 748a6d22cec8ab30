"""Host tools for cellwarden. `Protector` and `Simulation` are the API for your own tests."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cellwarden_tools.protector import Protector
    from cellwarden_tools.simulation.loop import Simulation

__all__ = ["Protector", "Simulation"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that the command line starts at once."""
    if name == "Protector":
        from cellwarden_tools.protector import Protector

        return Protector
    if name == "Simulation":
        from cellwarden_tools.simulation.loop import Simulation

        return Simulation
    raise AttributeError(name)

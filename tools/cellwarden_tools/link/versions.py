"""Tell the user when a board's firmware is not of the tools' version."""

from cellwarden import __version__
from cellwarden_tools.link.connection import Connection

_LOADED_VERSION = "import sys\nresult = getattr(sys.modules.get('cellwarden'), '__version__', None)"


def on_board(link: Connection) -> str | None:
    """That of the firmware that has started, if any has. Nothing is imported."""
    version = link.run(_LOADED_VERSION)
    return None if version is None else str(version)


def warnings(firmware: str | None) -> list[str]:
    if firmware in (None, __version__):
        return []
    return [
        f"the board has cellwarden {firmware}, and these tools are {__version__}: "
        f"`cellwarden flash` puts {__version__} on it, and keeps its settings"
    ]

"""One module per chip family, named as its parts begin: `s82a1a.py` for S-82A1A.

`protocols.Family` says what each one has.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.protocols import Family

# What a family may leave out.
DEFAULTS: "tuple[tuple[str, Any], ...]" = (
    ("CAPACITORS", {}),
    ("FOLLOWS", {}),
    ("KEEPS_BELOW", ()),
    ("SHARED_TIMER", False),
    ("DRIVES_FUSE", False),
    ("SHORTEST_DELAY", 0.0),
    ("THERMISTOR_PERIOD", 0.0),
    ("V0INH", 0.0),
    ("OPTIONAL_LEVELS", ()),
    ("PACKAGE_CODES", ()),
    ("STATUSES", ()),
    ("SPARE_OUTPUTS", ()),
    ("LATCHING", ()),
    ("RETRYING", ()),
    ("cells_selected", None),
    ("derive", None),
    ("UNITS", {}),
)


def names() -> "list[str]":
    """The families' modules."""
    files = os.listdir(__file__[: __file__.rfind("__init__") - 1])
    modules = {name.split(".")[0] for name in files if name.endswith((".py", ".mpy")) and name[0] not in "_."}
    return sorted(modules - {"common", "thermistor"}, reverse=True)


def forget(module: str) -> None:
    """On a board, free a family that was only looked at. Its heap has no room for all of them at once."""
    if sys.implementation.name == "micropython":  # pragma: no cover (coverage runs under CPython)
        del sys.modules["cellwarden.families." + module]
        delattr(sys.modules["cellwarden.families"], module)


def load(module: str) -> "Family":
    __import__("cellwarden.families." + module)
    family: Family = sys.modules["cellwarden.families." + module]
    for name, default in DEFAULTS:
        if not hasattr(family, name):
            setattr(family, name, default)
    return family

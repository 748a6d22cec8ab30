"""The three places where the logic runs, behind one interface."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Protocol

from cellwarden.settings import Settings
from cellwarden_tools.errors import UserError

if TYPE_CHECKING:
    from cellwarden.board import Board

TITLES = {"cpython": "CPython", "micropython": "MicroPython's Unix port", "rp2040": "the emulated RP2040"}
_LONGEST_EMULATION_S = 300
NAMES = tuple(TITLES)


class Runtime(Protocol):
    """Times are microseconds since the start. Inputs are millionths, as in `cellwarden.logic`.

    A runtime whose gates can move against the part's rules also has a `cause`: what did that in the last change.
    """

    now: int
    changed_at: int  # when `result` last changed; a board's pins move a little before `advance` returns
    result: tuple[int, int, int]  # the statuses, the outputs and the bypassed cells, as bits

    def set(self, inputs: Mapping[str, int]) -> None:
        """Change inputs. The first call gives them all, and starts the protector."""

    def advance(self, duration: int) -> None:
        """Run for this long, but stop early when `result` changes."""

    def resting_state(self) -> object:
        """All that the logic remembers, if it has nothing under way; otherwise None."""

    def close(self) -> None: ...


def start(name: str, settings: Settings, board: "Board | None" = None) -> Runtime:
    if board and name != "rp2040":
        raise UserError("a board matters only on the emulator: add --on rp2040, or leave --board out")
    if name == "cpython":
        from cellwarden_tools.runtimes.cpython import CPython

        return CPython(settings)
    if name == "micropython":
        from cellwarden_tools.runtimes.unix import MicroPython

        return MicroPython(settings)
    if name == "rp2040":
        from cellwarden_tools.emulator.image import find_image

        find_image()
        from cellwarden_tools.runtimes.rp2040 import Rp2040

        return Rp2040(settings, board)
    raise UserError(f"unknown runtime {name!r}: give {', '.join(NAMES)}")


def best() -> str:
    """The most faithful runtime that this machine has."""
    from cellwarden_tools.emulator.image import find_image
    from cellwarden_tools.toolchain.unix_port import find_interpreter

    for name, find in (("rp2040", find_image), ("micropython", find_interpreter)):
        try:
            find()
        except UserError:
            continue
        return name
    return "cpython"


def refuse_a_long_emulation(on: str, seconds: float, remedy: str) -> None:
    if on == "rp2040" and seconds > _LONGEST_EMULATION_S:
        raise UserError(f"emulating {seconds:.0f} s would take at least {seconds / 45:.0f} minutes: {remedy}")

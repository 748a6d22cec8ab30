"""What a family and a port must offer. Only the type checker and the tests read this; no board has it."""

from array import array
from collections.abc import Callable
from typing import Any, Protocol

from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.rules import Rules


class Family(Protocol):
    """A module of `families/`, or a user's `OwnFamily`. It may leave out what `families.DEFAULTS` has."""

    NAME: str
    PREFIX: str  # what its parts' names begin with
    MAKER: str
    PARTS: str  # the product table: a row per part, starting with the rest of its name, or with a dash
    CELLS: Any  # the fewest, the default and the most; or a dict of those, by the first letter of a row
    KEYS: str  # the settings that it has
    MAKEABLE: str  # what the maker offers of each: "key lowest highest", with or without a step, or "key a|b|c"
    INPUTS: dict[str, float]  # its inputs beside the cells, each with the level that allows normal use
    SENSE: str  # the input that senses current, if any

    CAPACITORS: dict[str, tuple[str, float]]  # for each, the delay that it sets, and the seconds per farad
    FOLLOWS: dict[str, str]  # for a setting, the one whose value it has unless it is overridden
    KEEPS_BELOW: tuple[tuple[str, str, float], ...]  # a level, one that it follows down, and the volts between them
    SHARED_TIMER: bool  # its discharge current levels share one timer
    DRIVES_FUSE: bool  # its output blows a fuse, so only a whole overcharge may assert it
    SHORTEST_DELAY: float  # of those that a capacitor sets
    THERMISTOR_PERIOD: float  # between two samples
    V0INH: float  # the cell voltage below which it inhibits charging, in a part that does
    OPTIONAL_LEVELS: tuple[str, ...]  # the current levels that may be set to "none"
    PACKAGE_CODES: tuple[str, ...]  # what may follow a part's name without a hyphen
    STATUSES: tuple[str, ...]  # these four are for a user's own family: see `docs/own-family.md`
    SPARE_OUTPUTS: tuple[str, ...]
    LATCHING: tuple[str, ...]
    RETRYING: tuple[str, ...]
    cells_selected: Callable[[int, int], int] | None  # gives the number of cells for the levels of the SEL pins
    derive: Callable[[dict[str, Any]], None] | None  # adds the values that follow from its settings
    UNITS: dict[str, str]  # "C" or "A", for each of a user's own settings that is in degrees or in amperes

    # Only some families have these.
    MASKS: dict[str, str]  # for `prove`: when a fault is not watched on purpose
    MUST_CUT: dict[str, tuple[str, str, Any]]  # for `prove`: further faults, each with its FETs and its delay
    TTH: float  # with the input `th`: how long a temperature must last
    VCHG: float  # with `th` too: at or below this VM, the limits for charging apply
    CTL_LEVELS: dict[str, float]  # with the input `ctl`: its value for low, middle, high and open
    OUTPUTS: dict[str, tuple[str, str]]  # with the setting `output`: each type's level at rest, and when asserted

    def listed(self, row: list[str]) -> dict[str, Any]:
        """The settings of one row of PARTS."""

    def declare(self, r: Rules, s: dict[str, Any]) -> None:
        """Declare its rules in `r`, for the settings `s`.

        A figure that is no setting, such as tTH, is looked up in `s` first. The host puts it there to run a part at a
        corner of its tolerances.
        """

    def releases(self, s: dict[str, Any]) -> dict[str, str]:
        """What releases a status, in words. A level is written as {vcl}."""


class Port(Protocol):
    """Made from a `Board`, which turns the gates off and puts every other output at rest."""

    reset_cause: str
    ticks_through_writes: bool  # whether the tick, once started, goes on while the flash is being written

    def kept(self) -> KeptTrips:
        """The trips and the hold from before a soft or watchdog reset. None after power-on."""

    def start(self, sensing: "array[int]", table: "array[int]") -> None:
        """Start the tick on the sensing array and the engine's table."""

    def stop(self) -> None:
        """Stop the tick, with the gates off."""

    def pause(self, cause: int) -> None:
        """Stop the tick, with the gates, bypasses and spare outputs off. `cause` is for the stall's event."""

    def resume(self) -> None:
        """Go on after `pause`, at whatever rate the clock now has. A quiet spell follows."""

    def forget_old_arrays(self) -> None:
        """Keep nothing that would stop the last plan's arrays from being freed."""

    def leave_watchdog(self) -> None:
        """Until the next reset, neither start, feed nor stop it: other code does."""

    def cut_gates(self) -> None:
        """Have both gates off within 1 ms, once the hold is set, even if the caller keeps the tick from running."""

    def let_tick_run(self) -> None:
        """Return after 1 ms, in which a tick that works has run."""

    def gates_on(self) -> int | None:
        """A bit for CO and one for DO, read back from their pins. None on a board without gates."""

    def tick_hz(self) -> int:
        """How often the tick runs."""

    def caveats(self, values: dict[str, float]) -> list[str]:
        """What this port cannot promise for these settings."""

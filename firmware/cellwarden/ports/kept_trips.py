"""The trips that outlive a soft reset, a watchdog reset or a change of part: packed into four words, and unpacked.

An RP2040 or an RP2350 keeps the words in its watchdog's scratch registers, and an ESP32 in its RTC memory. Their
causes follow them there on an ESP32. The others keep those at the top of the heap, in the fence.
"""

import sys
from array import array

from cellwarden import engine, table_layout
from cellwarden.board import layout

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const, micropython, ptr32, uint

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Sequence


_STANDARD_STATUSES = const(0xFFFF)  # those of `rules.STATUSES`. A user's own follow them
_OWN_STATUSES_SHIFT = const(16)
_OWN_STATUSES = const(0x3F)
_HELD = const(1 << 16)
_OUTPUTS_SHIFT = const(17)
_OUTPUTS = const(0xFF)  # from CO_OFF to BLEED
_CAUSES_BYTES = const(layout.MOST_CAUSES * layout.CAUSE_SIZE * table_layout.WORD_BYTES)
_CHECK_KEY = const(0x2C311AD)  # so that four zeros, as after power-on, fail the check


def new_words(size: int = layout.KEPT_SIZE) -> "array[int]":
    return array("I", bytes(size * table_layout.WORD_BYTES))


@micropython.viper
def pack(table: ptr32, held: int, kept: ptr32) -> int:
    """Bring the words at `kept` up to date with the engine's table. Nonzero if they changed."""
    statuses = table[table_layout.STATE] & table[table_layout.STATUS_BITS]
    state = (
        statuses & (_STANDARD_STATUSES | engine.BOARD_TRIPS)
        | (table[table_layout.OUTPUTS] & _OUTPUTS) << _OUTPUTS_SHIFT
    )
    if held:
        state |= _HELD
    cells = table[table_layout.OVERCHARGED_CELLS] | table[table_layout.OVERDISCHARGED_CELLS] << engine.MOST_CELLS
    check = state ^ cells ^ _CHECK_KEY
    own = table[table_layout.OWN_KEY] | statuses >> _OWN_STATUSES_SHIFT & _OWN_STATUSES
    if kept[layout.KEPT_STATE] == state and kept[layout.KEPT_CHECK] == check and kept[layout.KEPT_OWN] == own:
        return 0
    kept[layout.KEPT_STATE] = state
    kept[layout.KEPT_CELLS] = cells
    kept[layout.KEPT_CHECK] = check
    kept[layout.KEPT_OWN] = own
    return 1


@micropython.viper
def pack_cause(sensing: ptr32, kept: ptr32) -> object:
    """Add the next of the causes to the list at `kept`."""
    check = layout.MOST_CAUSES - sensing[layout.SENSING_UNKEPT_CAUSES]  # its place, to begin with
    sensing[layout.SENSING_UNKEPT_CAUSES] -= 1
    count = sensing[layout.SENSING_KEPT_CAUSES] if check else 0
    if count != layout.MOST_KEPT_CAUSES:
        cause = ptr32(uint(sensing) + (layout.CAUSES + check * layout.CAUSE_SIZE) * table_layout.WORD_BYTES)
        kept_cause = ptr32(uint(kept) + count * layout.KEPT_CAUSE_SIZE * table_layout.WORD_BYTES)
        sensing[layout.SENSING_KEPT_CAUSES] = count + 1 if cause[layout.CAUSE_INPUT] else count
        word = layout.CAUSE_SIZE
        while word:
            word -= 1
            kept_cause[word] = cause[word]
            check ^= cause[word]
        kept_cause[layout.CAUSE_SIZE] = check ^ _CHECK_KEY
    return None


class KeptTrips:
    """What `pack` and `pack_cause` have written. Words that fail their check, and none at all, hold nothing."""

    def __init__(self, kept: "Sequence[int]" = (), causes: bytes = b"") -> None:
        self.found = (
            len(kept) == layout.KEPT_SIZE
            and kept[layout.KEPT_STATE] ^ kept[layout.KEPT_CELLS] ^ _CHECK_KEY == kept[layout.KEPT_CHECK]
        )
        if not self.found:
            kept = new_words()
        self.statuses = kept[layout.KEPT_STATE] & (_STANDARD_STATUSES | engine.BOARD_TRIPS)
        self.held = bool(kept[layout.KEPT_STATE] & _HELD)  # by `off()`
        self.outputs = kept[layout.KEPT_STATE] >> _OUTPUTS_SHIFT & _OUTPUTS
        self.cell_latches = kept[layout.KEPT_CELLS]  # as `engine.restore` takes them
        self.own_statuses = (kept[layout.KEPT_OWN] & _OWN_STATUSES) << _OWN_STATUSES_SHIFT
        self.own_key = kept[layout.KEPT_OWN] & ~_OWN_STATUSES
        self.causes, copies = array("i", bytes(_CAUSES_BYTES)), array("i", causes)
        last_at = -1  # the places rise, so any lower one is left over from an earlier list
        while copies and copies[layout.CAUSE_INPUT]:
            at = (copies[0] ^ copies[1] ^ copies[2] ^ copies[3] ^ copies[4] ^ _CHECK_KEY) * layout.CAUSE_SIZE
            if not last_at < at < len(self.causes):
                break
            self.causes[at : at + layout.CAUSE_SIZE] = copies[: layout.CAUSE_SIZE]
            copies, last_at = copies[layout.KEPT_CAUSE_SIZE :], at

    def statuses_for(self, table: "array[int]") -> int:
        """A user's own statuses count only in a table whose own statuses have the same names."""
        return self.statuses | (self.own_statuses if self.own_key == table[table_layout.OWN_KEY] else 0)

"""Keep the top of the heap empty. The stack lies right above, and MicroPython overruns it in a runaway call.

Only a start needs this module, and unloads it afterwards.
"""

import gc

from machine import mem32
from micropython import const
from uctypes import addressof

from cellwarden import table_layout
from cellwarden.ports.rp2 import port_layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.chips import Rp2040

_FILLER_WORDS = const(1024)
_MOST_TRIES = const(140)  # so many fillers are more than an RP2350's RAM
_ITEMS_IN_LIST = const(12)  # bytes into its object


def put_up(chip: "type[Rp2040]") -> "tuple[bytearray | None, int]":
    """The fence and its address. None and 0 if the top is in use.

    The heap gives out the lowest gap that fits, so all below is taken for a moment.
    """
    heap_end = chip.heap_end_address
    gc.collect()  # small objects then find gaps below
    fillers: list[list[None]] = [[]] * _MOST_TRIES
    fences, words_left = [], 3 * _FILLER_WORDS
    try:
        for place in range(_MOST_TRIES):
            fillers[place] = filler = [None] * (_FILLER_WORDS if words_left > 2 * _FILLER_WORDS else words_left)
            room = heap_end - port_layout.FENCE_BYTES - mem32[id(filler) + _ITEMS_IN_LIST]
            words_left = room // table_layout.WORD_BYTES - len(filler)
            if words_left <= 0:
                break
        for _ in range(_MOST_TRIES):
            fences.append(bytearray(port_layout.FENCE_BYTES))
            if addressof(fences[-1]) == heap_end - port_layout.FENCE_BYTES:
                return fences[-1], addressof(fences[-1])
    except MemoryError:
        pass
    finally:
        for filler in fillers:
            filler.clear()  # unlike other objects, a list gives its room back at once
    return None, 0

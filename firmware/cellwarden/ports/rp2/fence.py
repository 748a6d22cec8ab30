"""Keep the top of the heap empty. The stack lies right above, and MicroPython overruns it in a runaway call.

Only a start needs this module, and unloads it afterwards.
"""

import gc

from machine import mem32
from micropython import const
from uctypes import addressof

from cellwarden import table_layout

_FENCE_BYTES = const(1536)  # the longest overrun that was seen is 984
_FILLER_WORDS = const(1024)
_ITEMS_IN_LIST = const(12)  # bytes into its object


def put_up(heap_end: int) -> "bytearray | None":
    """The heap gives out the lowest gap that fits, so all below is taken for a moment. None if the top is in use."""
    gc.collect()  # small objects then find gaps below
    fillers: list[list[None]] = [[]] * 160
    fences = []
    place, words_left = 0, 3 * _FILLER_WORDS
    try:
        while words_left > 0:
            fillers[place] = filler = [None] * (_FILLER_WORDS if words_left > 2 * _FILLER_WORDS else words_left)
            words_left = (heap_end - _FENCE_BYTES - mem32[id(filler) + _ITEMS_IN_LIST]) // table_layout.WORD_BYTES
            words_left -= len(filler)
            place += 1
        while addressof(fence := bytearray(_FENCE_BYTES)) < heap_end - _FENCE_BYTES:
            fences.append(fence)
        return fence
    except MemoryError:
        return None
    finally:
        for filler in fillers:
            filler.clear()  # unlike other objects, a list gives its room back at once

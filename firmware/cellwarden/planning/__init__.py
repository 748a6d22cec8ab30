"""Work out the arrays that the tick runs on, and put them in place.

A board's heap cannot hold all this code beside a user's program. So it unloads each stage of it once that is done,
and only what is in this file stays.
"""

import sys
from array import array
from collections import namedtuple

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# The modules that make a plan from checked settings, each after those that it imports; and those that they load later.
MAKERS = "board.limits board.board_rules planning.table planning.clues planning.plan"
ALL_MAKERS = MAKERS + " board.scan ports.rp2.words board.unprotected planning.wording"
# A plan without the code that has made it. The tick runs on `table` itself, but on a copy of `words`.
Planned = namedtuple("Planned", ("table", "words", "sensing_size", "legend", "stored", "settings", "table_size"))
# The next plan needs large gaps in the heap, which small objects would split. So its two arrays are kept ready, and the
# family's table of parts holds the gap for itself. For another part, a list holds that of the whole sensing array.
gaps: "dict[str, Any]" = {"table": (), "words": (), "parts": (), "sensing": []}
SPARE_WORDS = 64  # so that a plan with a few more levels or channels fits the same gap


def new_array(size: int) -> "array[int]":
    """Its words are still to be filled. Made from a list, it would need twice the heap."""
    return array("i", range(size))


def new_sensing_array(planned: Planned) -> "array[int]":
    """The plan's words, followed by the empty rings in which the tick keeps samples and events."""
    # A board's heap may have only one gap of this size, so the array is made once and then filled.
    first, words = planned.words, new_array(planned.sensing_size)
    for place in range(len(words)):
        words[place] = first[place] if place < len(first) else 0
    return words


def unload(beginnings: str) -> None:  # pragma: no cover (it needs a board)
    """On a board, free each module whose name begins with one of these, but the thermistor's, which reports need."""
    if sys.platform in ("rp2", "esp32"):
        prefixes = tuple("cellwarden." + beginning for beginning in beginnings.split())
        for name in [name for name in sys.modules if name.startswith(prefixes) and not name.endswith("thermistor")]:
            package, _, module = name.rpartition(".")
            del sys.modules[name]
            if hasattr(sys.modules.get(package), module):
                delattr(sys.modules[package], module)

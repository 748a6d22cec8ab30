"""What a board makes its plan from: the stored settings, its own file, and a user's family."""

import gc
import json
from binascii import crc32

from cellwarden import engine, supervisor, table_layout
from cellwarden.board import Board, file_layout, sel_pins, store
from cellwarden.planning import ALL_MAKERS, SPARE_WORDS, gaps, new_array, unload
from cellwarden.settings import Settings, parts

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# How much garbage may gather between two collections: a share of the free heap.
_GARBAGE_SHARE, _LEAST_GARBAGE_BYTES = 10, 3000
_PIECE_BYTES = 256

_own: "Any" = None


def stored() -> "dict[str, Any]":
    """The settings that run, or that were meant to."""
    return supervisor.stored or store.decode(supervisor.settings_file)


def own_family() -> "Any":
    """The user's own family, if the board has one."""
    global _own
    if supervisor.family_file and not _own:
        from cellwarden.settings.own_family import OwnFamily

        try:
            _own = OwnFamily(supervisor.family_file.decode(), file_layout.FAMILY_PATH)
        except MemoryError:
            raise
        except Exception as error:
            raise ValueError("%s cannot be used: %s" % (file_layout.FAMILY_PATH, error))
    return _own


def board() -> Board:
    """As the start found it, with its channels. The heap may have no gap for the whole file."""
    assert supervisor.board
    checksum = 0
    with open(file_layout.BOARD_PATH, "rb") as file:
        while piece := file.read(_PIECE_BYTES):
            checksum = crc32(piece, checksum)
        if checksum != supervisor.board_checksum:
            raise OSError(file_layout.BOARD_PATH + " has changed: reset the board")
        file.seek(0)
        return Board(json.load(file), supervisor.board.chip)


def settings() -> Settings:
    """Those that run."""
    assert supervisor.board
    running, cells = stored(), supervisor.table[table_layout.CELLS_END] - engine.CELL
    given, accepted = store.given(running), running["overrides"]
    return Settings(running["part"], cells, given, own_family(), supervisor.board.shunt, None, accepted)


def _prepare_gaps(wanted: "dict[str, Any]") -> None:
    """Before the planner's code splits the heap. A plan must never be made in the arrays that run."""
    if not supervisor.running:
        gaps["table"], gaps["words"] = (), new_array(0)
        return
    if not gaps["table"] or gaps["table"] is supervisor.table:
        gaps["words"] = new_array(len(supervisor.planned_words or ()))
        gaps["table"] = new_array(len(supervisor.table) + SPARE_WORDS)
    if any(wanted.get(key) != stored().get(key) for key in ("part", "cells")):
        gaps["sensing"] = [None] * (len(supervisor.words) + SPARE_WORDS)


class Planning:
    """A `with` block in which to make the plan for these settings. It gives the arguments of `Plan`.

    It is no function, since making a plan is the deepest work on a board, and each call around it takes stack.
    """

    def __init__(self, wanted: "dict[str, Any]", earlier: "dict[str, Any] | None" = None) -> None:
        self._wanted, self._earlier, self._usual_threshold = wanted, earlier, gc.threshold()

    def __enter__(self) -> "tuple[Board, dict[str, Any], int | None, Any, Any, Any]":
        try:
            # What lasts must not lie scattered among garbage, or the heap is left without room for the next arrays.
            gc.collect()
            _prepare_gaps(self._wanted)
            gc.threshold(max(gc.mem_free() // _GARBAGE_SHARE, _LEAST_GARBAGE_BYTES))
            wanted, own = self._wanted, own_family()
            gaps["parts"] = ()
            family = parts.find(wanted["part"], own)[1]
            gaps["parts"] = (getattr(family, "base", None) or family).PARTS
            described, cells = board(), None
            if sel_pins.choose_cells(described, family):
                cells = sel_pins.read(described, family, wanted.get("cells"))
            return described, wanted, cells, own, self._earlier, gaps
        except BaseException:
            gc.threshold(self._usual_threshold)
            raise

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        gc.threshold(self._usual_threshold)
        if not error:
            unload(ALL_MAKERS)

"""The files that a board starts from, and the format of the plan's file.

Working the tick's two arrays out from the settings takes a board a third of a second, most of it imports. So `build`
and `save()` also store the result, the plan. A start uses it only if it was made from these very files, by this very
build of the firmware, for this chip.
"""

import json
import sys
from array import array
from binascii import crc32

from cellwarden import table_layout

if sys.implementation.name != "micropython":
    from cellwarden.cpython import const

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board.legend import Legend
    from cellwarden.chips import Chip
    from cellwarden.planning.plan import Plan

BOARD_PATH = "/board.json"
SETTINGS_PATH = "/settings.json"
FAMILY_PATH = "/own_family.py"
PLAN_PATH = "/plan.bin"
# The plan's file begins with four words: a checksum, and where each of its three parts ends. Those are the legend as
# JSON, the table, and the sensing array.
_CHECKSUM_BYTES = const(4)
_HEAD_BYTES = const(16)
_PIECE_BYTES = const(256)
_FROM_THE_END = const(2)


class StoredFiles:
    """The files as a start found them. Of the larger two it keeps only checksums, to spare the heap."""

    def __init__(self, board_file: bytes) -> None:
        self.settings, self.family = read(SETTINGS_PATH), read(FAMILY_PATH)
        self.board_checksum = crc32(board_file)
        self._legend_checksum = self._legend_end = 0
        self._legend: Legend | None = None

    def board_file(self) -> bytes:
        content = read(BOARD_PATH)
        if crc32(content) != self.board_checksum:
            raise OSError(BOARD_PATH + " has changed: reset the board")
        return content

    def planned_arrays(self, sources: int) -> "tuple[array[int], array[int]] | None":
        """The stored table and sensing array. None if they are missing, damaged, or made from other sources."""
        try:
            with open(PLAN_PATH, "rb") as file:
                head = file.read(_HEAD_BYTES)
                checksum, legend_end, table_end, file_end = array("I", head if len(head) == _HEAD_BYTES else [0] * 4)
                if not _HEAD_BYTES < legend_end < table_end < file_end == file.seek(0, _FROM_THE_END):
                    return None
                file.seek(_HEAD_BYTES)
                legend, table = file.read(legend_end - _HEAD_BYTES), file.read(table_end - legend_end)
                sensing = file.read(file_end - table_end)
        except OSError:
            return None
        if _checksum((head[_CHECKSUM_BYTES:], legend, table, sensing), sources) != checksum:
            return None
        self._legend_checksum, self._legend_end = crc32(legend, crc32(head)), legend_end
        return array("i", table), array("i", sensing)

    def legend(self) -> "Legend | None":
        """That of `planned_arrays`, read when it is first needed. None if the plan's file has changed by then."""
        from cellwarden.board.legend import Legend

        if not self._legend:
            content = read(PLAN_PATH, self._legend_end)
            if content and crc32(content) == self._legend_checksum:
                self._legend = Legend(json.loads(content[_HEAD_BYTES:]))
        return self._legend

    def forget_legend(self) -> None:
        self._legend = None


def read(path: str, size: int = -1) -> bytes:
    """A file that is missing has no bytes."""
    try:
        with open(path, "rb") as file:
            content: bytes = file.read(size)
        return content
    except OSError:
        return b""


def plan_sources(build: int, chip: "type[Chip]", board_checksum: int, settings: bytes, family: bytes) -> int:
    """A checksum of all that a plan is made from: the build's stamp, the chip, and three files.

    The board's file goes in by its CRC-32, since a `save()` may find no gap in the heap to read it into.
    """
    return _checksum((chip.name.encode(), array("I", [board_checksum]), settings, family), build)


def pack_plan(plan: "Plan", table: "array[int]", sources: int) -> "list[Any]":
    """The plan's file, in pieces: a board's heap may have no gap that holds it whole. `table` has never run."""
    legend_texts: list[Any] = []
    for key, fact in plan.legend.facts.items():
        legend_texts += [(b', "' if legend_texts else b'{"') + key.encode() + b'": ', json.dumps(fact).encode()]
    legend_texts.append(b"}")
    legend_end = _HEAD_BYTES + sum(map(len, legend_texts))
    table_end = legend_end + len(table) * table_layout.WORD_BYTES
    ends = array("I", [legend_end, table_end, table_end + plan.sensing_size * table_layout.WORD_BYTES])
    zeros = (plan.sensing_size - len(plan.scan.words)) * table_layout.WORD_BYTES
    pieces: list[Any] = [ends] + legend_texts + [table, plan.scan.words]
    pieces += [bytes(_PIECE_BYTES)] * (zeros // _PIECE_BYTES) + [bytes(zeros % _PIECE_BYTES)]
    return [array("I", [_checksum(pieces, sources)])] + pieces


def _checksum(pieces: "Any", checksum: int) -> int:
    for piece in pieces:
        checksum = crc32(piece, checksum)
    return checksum

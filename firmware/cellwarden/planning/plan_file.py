"""Pack a plan into the file that `board/file_layout.py` draws."""

import json
from array import array

from cellwarden import table_layout
from cellwarden.board import file_layout
from cellwarden.starting import brief, checksum_of

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board import Board
    from cellwarden.planning import Planned


def pack(plan: "Planned", board: "Board", sources: int) -> "list[Any]":
    """The file in pieces: a board's heap may have no gap that holds it whole. The plan must never have run."""
    legend: list[Any] = []
    for key, fact in plan.legend.__dict__.items():
        legend += [(b', "' if legend else b'{"') + key.encode() + b'": ', json.dumps(fact).encode()]
    legend.append(b"}")
    # A start must still refuse a channel on a pin that this Pico's radio has.
    chip: Any = board.chip
    in_doubt = {name: each for name, each in board.channels.items() if each["gpio"] in chip.radio_gpios}
    described = json.dumps(dict(brief(board.description), channels=in_doubt)).encode()
    head = array("I", [checksum_of(legend, 0), plan.sensing_size * table_layout.WORD_BYTES])
    head.append(file_layout.HEAD_BYTES + sum(map(len, legend)))
    for size in (len(described), plan.table_size * table_layout.WORD_BYTES, len(plan.words) * table_layout.WORD_BYTES):
        head.append(head[-1] + size)
    parts = [described, memoryview(plan.table)[: plan.table_size], plan.words]
    return [array("I", [checksum_of([head] + parts, sources)]), head] + legend + parts

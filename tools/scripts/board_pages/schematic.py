"""Draw a board's whole circuit, a sheet for each block. Nets of one name are joined. Needs schemdraw."""

from math import ceil, sqrt
from pathlib import Path

import schemdraw

from board_pages.drawings import DESIGNS
from board_pages.sheet import Sheet
from cellwarden.board import Board
from cellwarden_tools.hardware.circuit import blocks

_WIDTH, _HEIGHT = 19.5, 13.5


def draw(board: Board, path: Path) -> list[Sheet]:
    every = blocks(board)
    columns = min(ceil(sqrt(len(every)) - 0.5), 4)
    drawing = schemdraw.Drawing(canvas="svg" if path.suffix == ".svg" else "matplotlib", show=False)
    drawing.config(inches_per_unit=0.36, lw=1.2, bgcolor="white", font="sans-serif")
    sheets = []
    for place, block in enumerate(every):
        sheet = Sheet(drawing, block, (place % columns * _WIDTH, -(place // columns) * _HEIGHT))
        right = _WIDTH - 0.7
        sheet.wire((-0.7, 0), (right, 0), (right, _HEIGHT), (-0.7, _HEIGHT), (-0.7, 0))
        repeated = sum(other.design == block.design for other in every) > 1
        sheet.text((0.4, _HEIGHT - 0.6), f"{board.name}: {block.design}" + f", {block.name}" * repeated, size=13)
        DESIGNS[block.design](sheet)
        sheets.append(sheet)
    drawing.save(str(path), transparent=False)
    return sheets

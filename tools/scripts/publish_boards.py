"""`make boards`: write each reference board's netlists, parts list, schematic and page from its description."""

import csv
import io

from board_pages import ratings, tutorial
from cellwarden.board import Board
from cellwarden_tools.device import boards
from cellwarden_tools.hardware import circuit, netlist, tables

_FILES = """\
[The schematic](schematic.svg) has every part; nets of one name are joined. Beside it are the [parts list](parts.csv), a
[netlist for KiCad](board.net) and [one for SPICE](front_end.cir)."""
_LAYOUT = """\
## The circuit board

**It has not been made.** [The KiCad 9 project](kicad/pico_1s.kicad_pro)
has the schematic and a layout: two layers of 35 µm copper,
100 by 97 mm, with tracks of 0.3 mm, gaps of 0.2 mm and holes from 0.4 mm. The power path is poured on both sides,
and the shunt has sense traces of its own.

![The bare board, as KiCad renders it](kicad/render.png)

Check the polarity of J1 and J2 against real plugs.
The 15 A fuse is soldered in, and no land pattern was compared with a maker's drawing.

`make kicad` runs KiCad's checks, compares the project with the circuit that is simulated, and writes the Gerbers,
the drill file, the placement file and the schematic's PDF to `build/pico_1s`. The checks find no error. They warn
six times of printed outlines that overhang the edge with their connectors. After a change to the circuit, change
the project in KiCad until that comparison passes."""
_SUPPLIES = {
    "cell": "It runs from the cell. Press its button to start it.",
    "adapter": "It runs from a floating 12 V adapter, and not from the cells.",
}


def texts(board: Board) -> dict[str, str]:
    """The generated text files of a board's folder, by name."""
    page = [f"# {board.name}", f"{board.description['summary']}. `make boards` writes this page from `board.json`."]
    pins = ["## Pins", tables.markdown([tables.PIN_HEADERS, *tables.pins(board)])]
    if board.made_up:
        return {"README.md": "\n\n".join(page + pins) + "\n"}
    parts = tables.parts_list(board)
    page += ["This circuit has been simulated, never built. Read [the hardware page](../../docs/hardware.md) first."]
    page += [_FILES, "![The schematic](schematic.svg)"]
    page += [_LAYOUT] * (boards.FOLDER / board.name / "kicad").is_dir()
    if not circuit.is_breadboard(board):
        page += ["## Currents", _SUPPLIES[circuit.supply_of(board)] + " " + ratings.summary(board)]
    page += [*pins, "## Parts", "The last column names what could not be compared with the maker's datasheet."]
    page += [tables.parts_markdown(board)]
    table = io.StringIO()
    csv.writer(table, lineterminator="\n").writerows([tables.PART_HEADERS, *parts])
    pages = tutorial.texts(board, _FILES) if circuit.is_breadboard(board) else {"README.md": "\n\n".join(page) + "\n"}
    return pages | {
        "front_end.cir": netlist.netlist(board),
        "board.net": netlist.kicad(board),
        "parts.csv": table.getvalue(),
    }


def main() -> None:
    from board_pages.schematic import draw

    for name in boards.names():
        board, folder = boards.load(name), boards.FOLDER / name
        for file, text in texts(board).items():
            (folder / file).write_text(text, encoding="utf-8")
        if not board.made_up:
            draw(board, folder / "schematic.svg")


if __name__ == "__main__":
    main()

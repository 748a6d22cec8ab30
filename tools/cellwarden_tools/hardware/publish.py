"""`make boards`: write each reference board's netlist, schematic and page from its description."""

from cellwarden.board import Board
from cellwarden_tools import boards
from cellwarden_tools.hardware import tables
from cellwarden_tools.hardware.netlist import netlist

_POWER = {
    "rp2": "`v33` is the Pico's 3V3(OUT), and `ref` its ADC_VREF; the reference's R1 is already on the Pico. "
    "GND is the bottom cell's negative, and goes to both GND and AGND. `tapN` is the top of cell N.",
    "esp32": "`v33` is the dev board's 3V3 pin. GND is the bottom cell's negative. `tapN` is the top of cell N.",
}


def _markdown(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])


def texts(board: Board) -> dict[str, str]:
    """The generated text files of a board's folder, by name."""
    page = [
        f"# {board.name}",
        f"{board.description['summary']}. `make boards` writes this page from `board.json`.",
    ]
    pins = ["## Pins", _markdown([tables.PIN_HEADERS, *tables.pins(board)])]
    if board.made_up:
        return {"README.md": "\n\n".join(page + pins) + "\n"}
    page += ["This circuit has been simulated, never built. Read [the hardware page](../../docs/hardware.md) first."]
    page += ["![The schematic](schematic.svg)", *pins, _POWER[board.port]]
    for design, rows in tables.variants(board).items():
        page += [f"## Each {design}", _markdown(rows)]
    page += ["## Parts", _markdown([["quantity", "part", "used as"], *tables.parts_list(board)])]
    return {"README.md": "\n\n".join(page) + "\n", "front_end.cir": netlist(board)}


def main() -> None:
    from cellwarden_tools.hardware.schematic import draw

    for name in boards.names():
        board, folder = boards.load(name), boards.FOLDER / name
        for file, text in texts(board).items():
            (folder / file).write_text(text, encoding="utf-8")
        if not board.made_up:
            draw(board, folder / "schematic.svg")


if __name__ == "__main__":
    main()

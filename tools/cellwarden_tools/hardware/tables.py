"""A board's pin table and parts list."""

from cellwarden.board import Board
from cellwarden.board.limits import span
from cellwarden_tools.hardware import catalogue
from cellwarden_tools.hardware.blocks import Part
from cellwarden_tools.hardware.circuit import blocks, is_breadboard

PIN_HEADERS = ["GPIO", "signal", "kind", "detail"]
PART_HEADERS = ["designators", "quantity", "value", "detail", "footprint", "maker", "part number", "not checked"]
_STRIP = "Connector_Pin{0}_2.54mm:Pin{0}_1x20_P2.54mm_Vertical"
_PICO_SOCKETS = [
    ["", "2", "socket, 1 by 20", "in A1's holes, so that it can be unplugged", _STRIP.format("Socket"), "", "", ""],
    ["", "2", "pin header, 1 by 20", "on A1", _STRIP.format("Header"), "", "", ""],
]


def pins(board: Board) -> list[list[str]]:
    rows = []
    for name, channel in board.channels.items():
        low, high = span(board, name)
        unit = "" if name in ("th", "ctl") else " V"
        detail = f"expects {channel['volts']} V" if "volts" in channel else f"{low:.3f} to {high:.3f}{unit}"
        rows.append((channel["gpio"], name, f"ADC, mux {channel['mux']}" if "mux" in channel else "ADC", detail))
    for name, gpio in board.outputs.items():
        meaning = "FET on" if name in ("co", "do") else "asserted"
        rows.append((gpio, name, "output", f"{meaning} when {'low' if board.idle_level(name) else 'high'}"))
    rows += [(gpio, f"mux{place}", "output", "multiplexer address") for place, gpio in enumerate(board.mux)]
    rows += [(gpio, f"balance{place}", "output", "bypass on when high") for place, gpio in enumerate(board.balance, 1)]
    rows += [
        (gpio, name, "input", "an open pin stops normal use" if name[0] in "cp" else "")
        for name, gpio in board.inputs.items()
    ]
    return [[str(gpio), *rest] for gpio, *rest in sorted(rows, key=lambda row: row[0])]


def _parts(board: Board) -> list[Part]:
    return [part for block in blocks(board) for part in block.parts.values()]


def _not_checked(device: catalogue.Device) -> str:
    """A part of any make has no datasheet to compare."""
    return ", ".join(each for each in catalogue.CHECKS if device.number and each not in device.checked)


def parts_list(board: Board) -> list[list[str]]:
    """A row for each kind of part, under PART_HEADERS."""
    kinds: dict[tuple[str, ...], dict[str, None]] = {}
    for part in sorted(_parts(board), key=lambda part: part.device.prefix):
        device = part.device
        kind = (part.shown, part.note, device.footprint, device.maker, device.number, _not_checked(device))
        kinds.setdefault(kind, {})[part.designator] = None
    rows = [[" ".join(designators), str(len(designators)), *kind] for kind, designators in kinds.items()]
    return rows + (_PICO_SOCKETS if board.port == "rp2" and not is_breadboard(board) else [])


def parts_markdown(board: Board) -> str:
    """Without the footprints and the makers, which the CSV file has."""
    return markdown([[*row[:4], *row[6:]] for row in (PART_HEADERS, *parts_list(board))])


def markdown(rows: list[list[str]]) -> str:
    return "\n".join("| " + " | ".join(row) + " |" for row in [rows[0], ["---"] * len(rows[0]), *rows[1:]])

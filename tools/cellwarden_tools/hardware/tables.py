"""A board's pin table and parts list."""

from cellwarden import units
from cellwarden.board import Board
from cellwarden_tools.hardware.circuit import Part, blocks, unmodelled

PIN_HEADERS = ["GPIO", "signal", "kind", "detail"]


def pins(board: Board) -> list[list[str]]:
    rows = []
    for name, channel in board.channels.items():
        low, high = board.span(name)
        unit = "" if name in ("th", "ctl") else " V"
        detail = f"expects {channel['volts']} V" if "volts" in channel else f"{low:.3f} to {high:.3f}{unit}"
        rows.append((channel["gpio"], name, f"ADC, mux {channel['mux']}" if "mux" in channel else "ADC", detail))
    for name, gpio in board.outputs.items():
        meaning = "FET on" if name in ("co", "do") else "asserted"
        rows.append((gpio, name, "output", f"{meaning} when {'low' if board.idle_level(name) else 'high'}"))
    rows += [(gpio, f"mux{place}", "output", "multiplexer address") for place, gpio in enumerate(board.mux)]
    rows += [(gpio, f"balance{place}", "output", "bypass on when high") for place, gpio in enumerate(board.balance, 1)]
    rows += [
        (gpio, name, "input", "an open pin stops normal use" if name[0] != "s" else "")
        for name, gpio in board.inputs.items()
    ]
    return [[str(gpio), *rest] for gpio, *rest in sorted(rows, key=lambda row: row[0])]


def value(part: Part) -> str:
    return part.value if isinstance(part.value, str) else units.show(part.value, "Ohm" if part.kind == "R" else "F")


def parts_list(board: Board) -> list[list[str]]:
    """Rows of quantity, part and where it is used."""
    places: dict[tuple[str, str], list[str]] = {}
    for block in blocks(board):
        for label, part in block.parts.items():
            places.setdefault((label[0], ", ".join(filter(None, (value(part), part.note)))), []).append(
                f"{block.design} {label}"
            )
    rows = [[str(len(uses)), name, ", ".join(dict.fromkeys(uses))] for (_, name), uses in sorted(places.items())]
    return rows + [["1", name, use] for name, use in unmodelled(board)]


def variants(board: Board) -> dict[str, list[list[str]]]:
    """For each design that is used more than once: a header, then each use's outside nets and own values."""
    tables = {}
    every = blocks(board)
    for design in dict.fromkeys(block.design for block in every):
        alike = [block for block in every if block.design == design]
        differing = [label for label in alike[0].parts if len({block.parts[label].value for block in alike}) > 1]
        rows = [["block", "nets", *differing]]
        for block in alike:
            nodes = (node for part in block.parts.values() for node in part.nodes)
            nets = [
                node
                for node in dict.fromkeys(nodes)
                if node not in ("0", "v33") and not node.startswith(block.name + "_")
            ]
            rows.append([block.name, " ".join(nets), *(value(block.parts[label]) for label in differing)])
        if len(alike) > 1:
            tables[design] = rows
    return tables

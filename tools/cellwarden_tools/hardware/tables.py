"""A board's pin table."""

from cellwarden.board import Board

PIN_HEADERS = ["GPIO", "signal", "kind", "detail"]


def pins(board: Board) -> list[list[str]]:
    rows = []
    for name, channel in board.channels.items():
        low, high = board.span(name)
        unit = "" if name in ("th", "ctl") else " V"
        detail = f"expects {channel['volts']} V" if "volts" in channel else f"{low:.3f} to {high:.3f}{unit}"
        rows.append(
            (channel["gpio"], name, f"ADC, mux {channel['mux']}" if "mux" in channel else "ADC", detail)
        )
    for name, gpio in board.outputs.items():
        meaning = "FET on" if name in ("co", "do") else "asserted"
        rows.append((gpio, name, "output", f"{meaning} when {'low' if board.idle_level(name) else 'high'}"))
    rows += [(gpio, f"mux{place}", "output", "multiplexer address") for place, gpio in enumerate(board.mux)]
    rows += [
        (gpio, f"balance{place}", "output", "bypass on when high")
        for place, gpio in enumerate(board.balance, 1)
    ]
    rows += [
        (gpio, name, "input", "an open pin stops normal use" if name[0] != "s" else "")
        for name, gpio in board.inputs.items()
    ]
    return [[str(gpio), *rest] for gpio, *rest in sorted(rows, key=lambda row: row[0])]

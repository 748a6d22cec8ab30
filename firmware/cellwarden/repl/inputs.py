"""`inputs()`: make up the inputs of a bare board."""

from cellwarden import engine, supervisor
from cellwarden.board import layout
from cellwarden.conditions import micro
from cellwarden.families import thermistor
from cellwarden.repl import running_legend
from cellwarden.settings import units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.board.legend import Legend

_ENGINE_INPUTS = {"vini": engine.VINI, "current": engine.VINI, "vm": engine.VM, "temp_c": engine.TH}
_ENGINE_INPUTS.update(th_ratio=engine.TH, ctl=engine.CTL, ctlc=engine.CTLC, ctld=engine.CTLD, psi=engine.PSI)


def make_up(values: "dict[str, Any]") -> None:
    legend, board = running_legend(), supervisor.board
    assert board
    if not board.made_up:
        raise ValueError("%s drives real gates, so it refuses made-up inputs" % board.name)
    cells = ["cell%d" % (cell + 1) for cell in range(legend.cells)]
    known = cells + ["cells"] + [name for name in legend.inputs if name != "th"]
    if "vini" in known and legend.shunt:
        known.append("current")
    if "th" in legend.inputs:
        known += ["temp_c", "th_ratio"]
    posts = []
    for name, given in values.items():
        if name not in known:
            raise ValueError("%s: no such input; there are %s" % (name, " ".join(sorted(known))))
        try:
            value = _input_value(name, given, legend)
        except ValueError as error:
            raise ValueError("%s: %s" % (name, error))
        if name == "cells":
            posts += [(engine.CELL + cell, value) for cell in range(len(cells))]
        elif name in cells:
            posts.append((engine.CELL + cells.index(name), value))
        else:
            posts.append((_ENGINE_INPUTS[name], value))
        if name in ("vini", "current"):  # it is steady
            posts.append((engine.MEAN, value))
    for source, value in posts:
        post(source, value)


def _input_value(name: str, given: "Any", legend: "Legend") -> float:
    if name == "ctl":
        levels = legend.ctl_levels
        if given not in levels:
            raise ValueError("give low, middle, high or open")
        return float(levels[given])
    if name in ("ctlc", "ctld", "psi"):
        if given not in (0, 1):
            raise ValueError("give 0 or 1")
        return float(given)
    if name == "temp_c":
        return thermistor.ratio(units.parse(given, "C"), legend.values)
    if name == "current":
        value = -units.parse(given, "A") * (legend.shunt or 0)
    else:
        value = units.parse(given, "" if name == "th_ratio" else "V")
    limit = 10 if name.startswith("cell") else 1 if name == "th_ratio" else 100
    if abs(value) > limit:
        raise ValueError("%r is out of range" % (given,))
    return value


def post(source: int, value: float) -> None:
    """Have the tick set an engine input, and wait for it and for the event that follows."""
    sensing = supervisor.words
    sensing[layout.SENSING_POSTED_VALUE] = engine.ZERO + micro(value)
    sensing[layout.SENSING_POSTED_INPUT] = source
    for _ in range(100):
        supervisor.port.let_tick_run()
        if not (sensing[layout.SENSING_POSTED_INPUT] or sensing[layout.SENSING_PENDING_EVENT]):
            return
    raise OSError("the tick has stopped: reset the board")

"""What the REPL can change: settings, calibration, and a bare board's inputs."""

import time

from cellwarden import engine, supervisor
from cellwarden.board import layout, sel_pins, store
from cellwarden.families import thermistor
from cellwarden.planning import reconfigure
from cellwarden.planning.plan import Plan
from cellwarden.repl import load, make_room
from cellwarden.repl.results import Report
from cellwarden.settings import Settings, units

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MEASUREMENTS = 64
_ENGINE_INPUTS = {"vini": engine.VINI, "current": engine.VINI, "vm": engine.VM, "temp_c": engine.TH}
_ENGINE_INPUTS.update(th_ratio=engine.TH, ctl=engine.CTL, ctlc=engine.CTLC, ctld=engine.CTLD, psi=engine.PSI)
first_points: "dict[str, list[float]]" = {}  # kept here between two scripted calls of `calibrate`


def await_start() -> None:
    """Wait until the gates are no longer held for a start or a quiet spell, but for no more than a second."""
    sensing = supervisor.words
    for turn in range(1000):
        supervisor.port.let_tick_run()
        is_protecting = sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING
        if turn >= 2 and is_protecting and not sensing[layout.SENSING_PENDING_EVENT]:
            return


def configure(part: "str | None", cells: "int | None", changes: "dict[str, Any]") -> Report:
    if part or cells is not None or changes or not supervisor.running:
        with reconfigure.OneAtATime():
            make_room()
            wanted = _wanted(part, cells, changes)
            if not supervisor.running or wanted != reconfigure.stored():
                earlier = reconfigure.stored() if supervisor.running else {"part": None}
                with reconfigure.Planning(wanted, earlier) as arguments:
                    new = Plan(*arguments)
                reconfigure.apply(new)
                await_start()
    return _settings_report(reconfigure.plan())


def _wanted(part: "str | None", cells: "int | None", changes: "dict[str, Any]") -> "dict[str, Any]":
    """The stored form of the settings with these changes."""
    if not supervisor.board:
        raise OSError("not protecting: " + supervisor.problem)
    try:
        old = reconfigure.stored()
    except ValueError:
        old = {}
    if not (part or old):
        raise ValueError("part: name one, since " + supervisor.problem)
    wanted: dict[str, Any] = {"board": supervisor.board.name, "part": part, "cells": None, "overrides": {}}
    old_calibration = old["calibration"] if old.get("board") == wanted["board"] else {}
    wanted["calibration"] = _copied(changes.pop("calibration", old_calibration))
    named = Settings(part, family=reconfigure.own_family()) if part and supervisor.running else None
    if not part or (named and named.part == reconfigure.plan().settings.part):
        wanted.update(part=old["part"], cells=old.get("cells"), overrides=store.given(old))
    elif named and not sel_pins.choose_cells(supervisor.board, named.family):  # the same pack
        fewest, most = named.cell_range
        wanted["cells"] = reconfigure.plan().settings.cells
        if not supervisor.board.made_up and cells is None and wanted["cells"] > most:
            raise ValueError("cells: that part would leave some of the %d unwatched; give cells=" % wanted["cells"])
        if not fewest <= wanted["cells"] <= most or supervisor.board.made_up:
            wanted["cells"] = None
    if cells is not None:
        wanted["cells"] = cells
    capacitors = reconfigure.plan().settings.family.CAPACITORS if supervisor.running else {}
    for capacitor, (delay, _) in capacitors.items():
        if capacitor in changes or delay in changes:  # the new one of the two replaces the old
            wanted["overrides"].pop(capacitor, None)
            wanted["overrides"].pop(delay, None)
    for key, value in changes.items():
        wanted["overrides"][key] = value
        if value is None:
            del wanted["overrides"][key]
    return wanted


def _copied(calibration: "Any") -> "Any":
    """A calibration that shares nothing with this one. What has the wrong shape is left for the plan to refuse."""
    if not isinstance(calibration, dict):
        return calibration
    return {name: list(pair) if isinstance(pair, (list, tuple)) else pair for name, pair in calibration.items()}


def _settings_report(plan: Plan) -> Report:
    load("settings.overrides")  # `show` would leave this code wherever the heap's garbage ends
    settings = plan.settings
    lines = ["%s, %d %s" % (settings.part, settings.cells, "cells" if settings.cells > 1 else "cell")]
    for key in settings.family.KEYS.split() + ["tsleep", "unwatched_cells"]:
        if key in settings.values:
            mark = " (overridden)" if key in settings.overrides else ""
            lines.append("  %-19s %s%s" % (key, settings.show(key), mark))
    data = {"part": settings.part, "cells": settings.cells, "settings": dict(settings.values)}
    data.update(overrides=dict(settings.overrides), warnings=list(settings.warnings))
    data["calibration"] = _copied(plan.stored["calibration"])
    return Report("\n".join(lines + ["  warning: " + warning for warning in settings.warnings]), data)


def inputs(values: "dict[str, Any]") -> None:
    plan = reconfigure.plan()
    if not plan.scan.board.made_up:
        raise ValueError("%s drives real gates, so it refuses made-up inputs" % plan.scan.board.name)
    family = plan.settings.family
    cells = ["cell%d" % (cell + 1) for cell in range(plan.settings.cells)]
    known = cells + ["cells"] + [name for name in family.INPUTS if name != "th"]
    if "vini" in known and plan.scan.board.shunt:
        known.append("current")
    if "th" in family.INPUTS:
        known += ["temp_c", "th_ratio"]
    posts = []
    for name, given in values.items():
        if name not in known:
            raise ValueError("%s: no such input; there are %s" % (name, " ".join(sorted(known))))
        try:
            value = _input_value(name, given, plan)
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
        reconfigure.post(source, value)


def _input_value(name: str, given: "Any", plan: "Plan") -> float:
    if name == "ctl":
        levels = plan.settings.family.CTL_LEVELS
        if given not in levels:
            raise ValueError("give low, middle, high or open")
        return float(levels[given])
    if name in ("ctlc", "ctld", "psi"):
        if given not in (0, 1):
            raise ValueError("give 0 or 1")
        return float(given)
    if name == "temp_c":
        return thermistor.ratio(units.parse(given, "C"), plan.settings.values)
    if name == "current":
        value = -units.parse(given, "A") * (plan.scan.board.shunt or 0)
    else:
        value = units.parse(given, "" if name == "th_ratio" else "V")
    limit = 10 if name.startswith("cell") else 1 if name == "th_ratio" else 100
    if abs(value) > limit:
        raise ValueError("%r is out of range" % (given,))
    return value


def nominal(name: str) -> "dict[str, float]":
    """A channel's mean reading without its calibration, and the spread: what `calibrate` measures."""
    plan = reconfigure.plan()
    if name not in plan.scan.slots:
        raise ValueError("%s is not measured with these settings" % name)
    counts = []
    for _ in range(_MEASUREMENTS):
        time.sleep_ms(2)
        counts.append(supervisor.words[plan.scan.slots[name] + layout.SLOT_SMOOTH] / layout.SIXTEENTHS)
    board = plan.scan.board
    if not board.rails[0] <= min(counts) <= max(counts) <= board.rails[1]:
        raise ValueError("%s is at a rail of its input" % name)
    channel = board.channels[name]
    volts = channel["volts_at_zero"] + channel["volts_per_count"] * sum(counts) / len(counts)
    return {"volts": volts, "spread": (max(counts) - min(counts)) * channel["volts_per_count"]}

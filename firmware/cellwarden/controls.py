"""What the REPL can change: settings, calibration, the hold, and a bare board's inputs."""

import time

from cellwarden import engine, overrides, sensing, store, supervisor, thermistor, units
from cellwarden.reports import Report, need_running, status

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_MEASUREMENTS = 64


def _await_start() -> None:
    s = need_running().scan.words
    time.sleep_ms(2)
    for _ in range(1000):
        if not (s[sensing.WARMING] or s[sensing.NEWS]):
            return
        time.sleep_ms(1)


def configure(part: "str | None", cells: "int | None", changes: "dict[str, Any]") -> Report:
    if not supervisor.board:
        raise OSError("not protecting: " + supervisor.problem)
    old = supervisor.stored
    if not (part or old):
        raise ValueError("part: name one, since " + supervisor.problem)
    wanted: dict[str, Any] = {"board": supervisor.board.name, "part": part, "cells": None, "overrides": {}}
    wanted["calibration"] = changes.pop("calibration", old.get("calibration", {}))
    if not part:
        wanted.update(part=old["part"], cells=old.get("cells"), overrides=dict(old["overrides"]))
    if cells is not None:
        wanted["cells"] = cells
    capacitors = supervisor.running.settings.family.CAPACITORS if supervisor.running else {}
    for capacitor, (delay, _) in capacitors.items():
        if capacitor in changes or delay in changes:  # the new one of the two replaces the old
            wanted["overrides"].pop(capacitor, None)
            wanted["overrides"].pop(delay, None)
    for key, value in changes.items():
        wanted["overrides"][key] = value
        if value is None:
            del wanted["overrides"][key]
    if wanted != old or not supervisor.running:
        supervisor.apply(wanted)
        _await_start()

    settings = need_running().settings
    lines = ["%s, %d cell%s" % (settings.part, settings.cells, "s" * (settings.cells > 1))]
    for key in settings.family.KEYS.split():
        if key in settings.values:
            mark = " (overridden)" * (key in settings.overrides)
            lines.append("  %-19s %s%s" % (key, overrides.show(key, settings.values[key]), mark))
    data = {"part": settings.part, "cells": settings.cells, "settings": dict(settings.values)}
    data.update(
        overrides=dict(settings.overrides), warnings=settings.warnings, calibration=wanted["calibration"]
    )
    return Report("\n".join(lines + ["  warning: " + warning for warning in settings.warnings]), data)


def save() -> Report:
    need_running()
    store.save(supervisor.stored)
    _await_start()
    return Report("saved to " + store.PATH, {"path": store.PATH})


def hold(held: bool) -> Report:
    need_running().post(engine.HOLD, held)
    return status()


def inputs(values: "dict[str, Any]") -> Report:
    run = need_running()
    if not run.scan.board.made_up:
        raise ValueError("%s drives real gates, so it refuses made-up inputs" % run.scan.board.name)
    family = run.settings.family
    cells = ["cell%d" % (cell + 1) for cell in range(run.settings.cells)]
    known = cells + ["cells"] + [name for name in family.INPUTS if name != "th"]
    known += ["current"] * ("vini" in known and bool(run.scan.board.shunt))
    known += ["temp_c", "th_ratio"] * ("th" in family.INPUTS)
    posts = []
    for name, given in values.items():
        if name not in known:
            raise ValueError("%s: no such input; there are %s" % (name, " ".join(sorted(known))))
        try:
            value = _input_value(name, given, run)
        except ValueError as error:
            raise ValueError("%s: %s" % (name, error))
        if name == "cells":
            posts += [(engine.CELL + cell, value) for cell in range(len(cells))]
        elif name in cells:
            posts.append((engine.CELL + cells.index(name), value))
        else:
            source = {"current": "vini", "temp_c": "th", "th_ratio": "th"}.get(name, name)
            posts.append((getattr(engine, source.upper()), value))
    for source, value in posts:
        run.post(source, value)
    return status()


def _input_value(name: str, given: "Any", run: "supervisor.Running") -> float:
    if name == "ctl":
        levels = run.settings.family.CTL_LEVELS
        if given not in levels:
            raise ValueError("give low, middle, high or open")
        return float(levels[given])
    if name in ("ctlc", "ctld", "psi"):
        if given not in (0, 1):
            raise ValueError("give 0 or 1")
        return float(given)
    if name == "temp_c":
        return thermistor.ratio(units.parse(given, "C"), run.settings.values)
    if name == "current":
        value = -units.parse(given, "A") * (run.scan.board.shunt or 0)
    else:
        value = units.parse(given, "" if name == "th_ratio" else "V")
    limit = 10 if name.startswith("cell") else 1 if name == "th_ratio" else 100
    if abs(value) > limit:
        raise ValueError("%r is out of range" % (given,))
    return value


def nominal(name: str) -> "dict[str, float]":
    """A channel's mean reading without its calibration, and the spread: what `calibrate` measures."""
    run = need_running()
    if name not in run.scan.slots:
        raise ValueError("%s is not measured with these settings" % name)
    counts = []
    for _ in range(_MEASUREMENTS):
        time.sleep_ms(2)
        counts.append(run.scan.words[run.scan.slots[name] + sensing.SMOOTH] / 16)
    board = run.scan.board
    if not board.rails[0] <= min(counts) <= max(counts) <= board.rails[1]:
        raise ValueError("%s is at a rail of its input" % name)
    channel = board.channels[name]
    volts = channel["volts_at_zero"] + channel["volts_per_count"] * sum(counts) / len(counts)
    return {"volts": volts, "spread": (max(counts) - min(counts)) * channel["volts_per_count"]}

"""`configure()`: change the settings, and show them."""

from cellwarden import supervisor
from cellwarden.board import layout, sel_pins, store
from cellwarden.planning import Planned, sources, unload
from cellwarden.repl import Planner, load, read_legend
from cellwarden.repl.results import Report
from cellwarden.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from array import array
    from typing import Any


def start() -> None:
    """Run on the stored settings, for which there is no plan yet."""
    with Planner():
        with sources.Planning(sources.stored()) as arguments:
            new = load("planning.plan").Plan(*arguments).result()
        load("planning.reconfigure").apply(new)


def recall_plan() -> None:
    """After a start from the plan's file, get the rest of that plan: from the file, or else by making it again."""
    if not supervisor.running or supervisor.planned_words:
        return
    read_legend()
    supervisor.planned_words = _stored_words() if supervisor.legend else None
    unload("starting chips")  # only a Pico gets here
    if not supervisor.planned_words:
        supervisor.legend = None  # it would only take up heap beside the new one
        with sources.Planning(sources.stored()) as arguments:
            made = load("planning.plan").Plan(*arguments).result()
        supervisor.adopt(Planned(supervisor.table, made.words[:], *made[2:]))  # its own two stay among the gaps


def _stored_words() -> "array[int] | None":
    assert supervisor.board
    starting = load("starting")
    stored = starting.stored_plan(starting.sources_with(supervisor.board.chip, supervisor.settings_file))
    return stored[2] if stored else None


def await_start() -> None:
    """Wait until the gates are no longer held for a start or a quiet spell, but for no more than a second."""
    sensing = supervisor.words
    for turn in range(1000):
        supervisor.port.let_tick_run()
        is_protecting = sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING
        if turn >= 2 and is_protecting and not sensing[layout.SENSING_PENDING_EVENT]:
            return


def configure(part: "str | None", cells: "int | None", changes: "dict[str, Any]") -> Report:
    """Call this within a `Planner`, and for a change after `recall_plan`."""
    if part or cells is not None or changes or not supervisor.running:
        wanted = _wanted(part, cells, changes)
        if not supervisor.running or wanted != sources.stored():
            earlier = sources.stored() if supervisor.running else {"part": None}
            with sources.Planning(wanted, earlier) as arguments:
                new = load("planning.plan").Plan(*arguments).result()
            del arguments  # with the board's channels
            report = _settings_report(new.settings, new.stored)  # first, so that nothing can fail after the change
            unload("settings.overrides settings.units")
            load("planning.reconfigure").apply(new)
            await_start()
            return report
    return _settings_report(sources.settings(), sources.stored())


def _wanted(part: "str | None", cells: "int | None", changes: "dict[str, Any]") -> "dict[str, Any]":
    """The stored form of the settings with these changes."""
    if not supervisor.board:
        raise OSError("not protecting: " + supervisor.problem)
    try:
        old = sources.stored()
    except ValueError:
        old = {}
    if not (part or old):
        raise ValueError("part: name one, since " + supervisor.problem)
    wanted: dict[str, Any] = {"board": supervisor.board.name, "part": part, "cells": None, "overrides": {}}
    old_calibration = old["calibration"] if old.get("board") == wanted["board"] else {}
    wanted["calibration"] = _copied(changes.pop("calibration", old_calibration))
    running = supervisor.legend if supervisor.running else None
    named = Settings(part, family=sources.own_family()) if part and running else None
    if not part or (named and running and named.part == running.part):
        wanted.update(part=old["part"], cells=old.get("cells"), overrides=store.given(old))
    elif named and running and not sel_pins.choose_cells(supervisor.board, named.family):  # the same pack
        fewest, most = named.cell_range
        wanted["cells"] = running.cells
        if not supervisor.board.made_up and cells is None and wanted["cells"] > most:
            raise ValueError("cells: that part would leave some of the %d unwatched; give cells=" % wanted["cells"])
        if not fewest <= wanted["cells"] <= most or supervisor.board.made_up:
            wanted["cells"] = None
    if cells is not None:
        wanted["cells"] = cells
    capacitors = running.capacitors if running else {}
    for capacitor, delay in capacitors.items():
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


def _settings_report(settings: Settings, stored: "dict[str, Any]") -> Report:
    load("settings.overrides")  # `show` would leave this code wherever the heap's garbage ends
    lines = ["%s, %d %s" % (settings.part, settings.cells, "cells" if settings.cells > 1 else "cell")]
    for key in settings.family.KEYS.split() + ["tsleep", "unwatched_cells"]:
        if key in settings.values:
            mark = " (overridden)" if key in settings.overrides else ""
            lines.append("  %-19s %s%s" % (key, settings.show(key), mark))
    data = {"part": settings.part, "cells": settings.cells, "settings": dict(settings.values)}
    data.update(overrides=dict(settings.overrides), warnings=list(settings.warnings))
    data["calibration"] = _copied(stored["calibration"])
    return Report("\n".join(lines + ["  warning: " + warning for warning in settings.warnings]), data)

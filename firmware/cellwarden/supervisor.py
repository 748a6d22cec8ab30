"""Start protection from the stored files, and change its settings while it runs."""

import json
import sys
import time
from array import array

import machine

from cellwarden import engine, fit, sensing, store, table
from cellwarden.board import Board
from cellwarden.conditions import micro
from cellwarden.rules import Rules, status_names
from cellwarden.scan import Scan
from cellwarden.settings import Settings

if sys.implementation.name != "micropython":
    from cellwarden.cpython import micropython, ptr32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.ports import Port

BOARD_PATH = "/board.json"
HELD = 1 << 16  # in a kept state, beside the statuses
_SPARE_WORDS = 200  # room for a later `configure` to add rules in place
_MADE_UP_CELL = 3.5
_GUARDED = (
    engine.STATE,
    engine.CELL_LATCHES,
    engine.CELL_LATCHES + 1,
    engine.BAD_SENSOR,
    engine.BAD_THERMISTOR,
)

board: "Board | None" = None
port: "Port"
running: "Running | None" = None
problem = "cellwarden.start() has not run: boot.py should call it"
stored: "dict[str, Any]" = {}


def start() -> None:
    """Protect. Whatever goes wrong, the gates stay off and `problem` says why."""
    global board, port, problem, stored
    if running:
        return
    try:
        with open(BOARD_PATH) as file:
            description = json.load(file)
        from cellwarden.board_check import check

        check(description)
        described = Board(description)
        if sys.platform != described.port:
            raise ValueError("it is for %s, and this is %s" % (described.port, sys.platform))
        name = "cellwarden.ports." + ("bare" if described.made_up else described.port)
        __import__(name)
        port = sys.modules[name].Port(described)
        board = described
    except Exception as error:
        problem = "%s cannot be used: %s" % (BOARD_PATH, error)
        return
    try:
        stored = store.load()
        if stored["calibration"] and stored["board"] != board.name:
            other, stored["calibration"] = stored["board"], {}
            raise ValueError("the calibration is for the board %s" % other)
        apply(stored)
    except Exception as error:
        problem = str(error)
        port.stop()


def apply(wanted: "dict[str, Any]") -> "Running":
    """Check these settings and run on them. If they are refused, nothing changes."""
    global running, stored
    assert board
    settings = Settings(wanted["part"], wanted.get("cells"), wanted["overrides"])
    if "sel1" in board.inputs and hasattr(settings.family, "cells_selected"):
        pins = [
            machine.Pin(board.inputs[name], machine.Pin.IN, machine.Pin.PULL_UP) for name in ("sel1", "sel2")
        ]
        time.sleep_ms(1)
        settings.cells = settings.family.cells_selected(pins[0].value(), pins[1].value())
        if wanted.get("cells") not in (None, settings.cells):
            raise ValueError("cells: the SEL pins say %d" % settings.cells)
    store.check_calibration(wanted["calibration"], board.channels)
    rules = fit.rules_for(board, settings)
    words = table.build(rules, fit.retime)

    if running and running.scans_like(settings) and len(words) <= len(running.table):
        running.change(settings, rules, words, wanted["calibration"])
    else:
        if running:
            running.refuse_to_lose_a_trip(settings, rules)
        fresh = Running(board, settings, rules, words)
        port.stop()
        fresh.begin(running.kept() if running else port.kept(), wanted["calibration"])
        running = fresh
    stored = wanted
    return running


class Running:
    """The two arrays that the tick works on, and the settings that they came from."""

    def __init__(self, board: Board, settings: Settings, rules: Rules, words: "array[int]") -> None:
        self.settings, self.rules = settings, rules
        self.table = words + array("i", bytes(4 * _SPARE_WORDS))
        self.scan = Scan(board, settings, port.lines)
        self.cause = "new settings" if running else port.reset_cause

    def begin(self, kept: "tuple[int, int, int]", calibration: "dict[str, Any]") -> None:
        t, s = self.table, self.scan.words
        family = self.settings.family
        state, cells, outputs = kept
        if family.NAME != "S-8244":  # a fuse output is never restored
            table.restore(t, state, cells & 0xFFFF, cells >> 16)
            t[engine.OUTPUTS] = outputs & (engine.PULL_VDD | engine.PULL_VSS)
        t[engine.HOLD] += micro(1) if state & HELD else 0
        t[engine.TH] += micro(0.5)
        if self.scan.board.made_up:
            for name in ("ctl", "ctlc", "ctld", "psi"):
                t[getattr(engine, name.upper())] += micro(family.INPUTS.get(name, 0))
            for cell in range(self.settings.cells):
                t[engine.CELL + cell] += micro(_MADE_UP_CELL)
        # Switch the pull resistors before the first readings, without an event.
        s[sensing.NEWS], s[sensing.REPORTED] = sensing.CHANGED, t[engine.STATE] | 3 << 16
        for at, words in self.scan.scale_words(calibration):
            s[at : at + len(words)] = words
        port.watch_short(self.scan, self.rules, family.SENSE)
        port.start(self.scan, t, family.INPUTS)

    def kept(self) -> "tuple[int, int, int]":
        """What outlives a restart: the statuses and the hold, the cells' latches, the outputs."""
        t = self.table
        held = HELD if t[engine.HOLD] > engine.ZERO else 0
        cells = t[engine.CELL_LATCHES] | t[engine.CELL_LATCHES + 1] << 16
        return t[engine.STATE] & 0xFFFF | held, cells, t[engine.OUTPUTS]

    def scans_like(self, settings: Settings) -> bool:
        return settings.family is self.settings.family and settings.cells == self.settings.cells

    def refuse_to_lose_a_trip(self, settings: Settings, rules: Rules) -> None:
        declared = [latch[0] for latch in rules.latches]
        if settings.family.NAME == "S-8244" and not self.scans_like(settings):
            declared.remove("overcharge")  # its output starts unasserted
        for name in status_names(self.table[engine.STATE]):
            if name not in declared and name != "power_down":
                raise ValueError(
                    "%s is active, and these settings would drop it: clear its cause first" % name
                )

    def change(
        self, settings: Settings, rules: Rules, words: "array[int]", calibration: "dict[str, Any]"
    ) -> None:
        """Put new rules in place between two ticks, with the trips carried over."""
        live, s = self.table, self.scan.words
        while True:
            self.refuse_to_lose_a_trip(settings, rules)
            before = live[: engine.VINI + engine.INPUTS]
            fresh = words[:]
            fresh[engine.VINI : len(before)] = before[engine.VINI :]
            table.restore(
                fresh, before[engine.STATE], before[engine.CELL_LATCHES], before[engine.CELL_LATCHES + 1]
            )
            engine.restart(fresh)
            engine.step(fresh, 0)
            lock = machine.disable_irq()
            adopted = _adopt(live, fresh, before, len(fresh))
            machine.enable_irq(lock)
            if adopted:
                break
        s[sensing.LAST_DIGITAL] = engine.FOREVER
        s[sensing.NEWS] = s[sensing.NEWS] or sensing.CHANGED
        for at, scale in self.scan.scale_words(calibration):
            lock = machine.disable_irq()
            s[at : at + len(scale)] = scale
            machine.enable_irq(lock)
        self.settings, self.rules = settings, rules
        port.watch_short(self.scan, rules, settings.family.SENSE)

    def post(self, source: int, value: float) -> None:
        """Have the tick set an engine input, and wait for it and for the event that follows."""
        s = self.scan.words
        s[sensing.POST_VALUE] = engine.ZERO + micro(value)
        s[sensing.POST] = source
        for _ in range(100):
            time.sleep_ms(1)
            if not (s[sensing.POST] or s[sensing.NEWS]):
                return
        raise OSError("the tick has stopped: reset the board")


@micropython.viper
def _adopt(table: object, fresh: object, before: object, size: int) -> int:
    """Copy `fresh` over the live table, unless a latch or a sensor's health changed since `before`."""
    t = ptr32(table)
    f = ptr32(fresh)
    b = ptr32(before)
    for at in _GUARDED:
        if t[int(at)] != b[int(at)]:
            return 0
    while size:
        size -= 1
        t[size] = f[size]
    return 1

"""The firmware above the ports, under CPython: its start, `sensing.py`, and the REPL's functions.

The port here is ideal: each tick is on time, and takes its three readings at one instant.
"""

import io
import json
import sys
from binascii import crc32
from contextlib import suppress
from types import SimpleNamespace

from cellwarden import engine, repl, supervisor
from cellwarden.board import Board, layout, store
from cellwarden.planning import gaps
from cellwarden.planning import plan as plan  # so that `repl.load` finds it loaded
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.ports.sensing import refresh_outputs, sense, stand_down
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.device import boards
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import nominal_calibration

_arrays = {}  # by their made-up addresses


def _address_of(array):
    _arrays[address := len(_arrays) + 1] = array
    return address


_STAND_INS = {
    "machine": SimpleNamespace(disable_irq=int, enable_irq=int),
    "uctypes": SimpleNamespace(addressof=_address_of),
}
sys.modules.update(_STAND_INS)
from cellwarden.planning import reconfigure, sources  # noqa: E402
from cellwarden.repl import controls, events, reports  # noqa: E402

for _name in _STAND_INS:
    del sys.modules[_name]


def as_on_a_board(monkeypatch, open_file):
    """Give the planner a board's files, and a garbage collector with MicroPython's functions."""
    heap = SimpleNamespace(threshold=lambda *_: -1, collect=lambda: None, mem_free=int)
    monkeypatch.setattr(reconfigure, "gc", heap)
    monkeypatch.setattr(repl, "gc", heap)
    for name in gaps:
        monkeypatch.setitem(gaps, name, [])
    for name, value in {"_own": None, "gc": heap, "open": open_file}.items():
        monkeypatch.setitem(vars(sources), name, value)


class HostFirmware:
    """It is also the port. Times are in microseconds, and `edges` logs the gates: (time, gate, on)."""

    reset_cause = "power-on"

    def __init__(self, monkeypatch, board, part, cells=None, overrides=None, *, inputs=None, family=None):
        self.board = board = boards.load(board) if isinstance(board, str) else board
        self.now, self.edges, self.gates, self.ticking = 0, [], (False, False), False
        self.before_tick = self.on_pause = self.on_start = lambda: None
        self.volts = {name: channel.get("volts", 0.0) for name, channel in board.channels.items()}
        watched = board.cells
        with suppress(Exception):  # some tests give a family's file that fails
            watched = Settings(part, cells, family=family and OwnFamily(family, "own_family.py")).cells
        self.volts |= {f"cell{n + 1}": 3.5 for n in range(watched)} | {"th": 0.5, "rail_good": 1}
        self._adc, self._last_tick = IdealAdc(board), 0
        stored = {"board": board.name, "part": part, "cells": cells, "overrides": overrides or {}}
        stored["calibration"] = nominal_calibration(board) if board.port == "esp32" else {}
        description = json.dumps(board.description).encode()
        files = {"settings_file": store.encode(stored), "family_file": (family or "").encode()}
        files |= {"board_checksum": crc32(description), "legend_end": 0}
        fresh = {"board": Board(board.description), "port": self, "running": False, "held": None, "problem": ""}
        fresh |= dict.fromkeys(("legend", "stored", "planned_words", "kept_causes")) | {"starts": 0}
        for name, value in (fresh | files | {"needs_another_chip": False}).items():
            monkeypatch.setattr(supervisor, name, value, raising=False)
        clock = SimpleNamespace(ticks_us=self._let_time_pass, ticks_diff=int.__sub__)
        monkeypatch.setattr(reconfigure, "time", clock)
        as_on_a_board(monkeypatch, lambda path, mode: io.BytesIO(description))
        controls.start()
        self.set(**supervisor.legend.inputs | (inputs or {}))
        self.run(20_000)

    def set(self, **inputs):
        self.volts |= inputs | ({"vm_coarse": inputs["vm"]} if "vm" in inputs and "vm_coarse" not in inputs else {})

    def run(self, microseconds, **inputs):
        """Set inputs and run. Gives the gates' edges meanwhile, as (time since then, gate, on)."""
        self.set(**inputs)
        began, known = self.now, len(self.edges)
        while self.now < began + microseconds:
            self.now += layout.TICK_US
            if self.ticking:
                self._tick()
        return [(time - began, gate, on) for time, gate, on in self.edges[known:]]

    def stall(self, microseconds):
        self._show(0b11)
        self.now += microseconds

    def configure(self, part=None, cells=None, **changes):
        with repl.Planner():
            controls.recall_plan()
            return controls.configure(part, cells, changes)

    status, events, timing, readings = map(
        staticmethod, (reports.status, events.events, reports.timing, reports.readings)
    )

    @property
    def statuses(self):
        return self.status().status

    def _tick(self):
        self.before_tick()
        sensing = supervisor.words
        table, slots = _arrays[sensing[layout.SENSING_TABLE_ADDRESS]], supervisor.legend.slots
        sensing[layout.SENSING_ELAPSED_US], self._last_tick = self.now - self._last_tick, self.now
        for name, slot in slots.items():
            if slot in sensing[layout.SENSING_CURRENT_SLOT : layout.SENSING_SCANNED_SLOT + 1]:
                channel = f"cell{supervisor.legend.cells + 1}" if name == "check_unused" else name
                sensing[slot + layout.SLOT_RAW] = self._adc.convert(self._adc.position(channel, self.volts[channel]))
        high = [gpio for name, gpio in self.board.inputs.items() if self.volts.get(name)]
        sensing[layout.SENSING_INPUT_LEVELS] = sum(map(self.board.line, high))
        sense(sensing, table)
        if not self.now % (16 * layout.TICK_US):
            refresh_outputs(sensing, table)
        self._show(sensing[layout.SENSING_GATES_TO_CUT])

    def _show(self, cut):
        gates = (not cut & engine.CO_OFF, not cut & engine.DO_OFF)
        moved = zip(("co", "do"), self.gates, gates, strict=True)
        self.edges += [(self.now, gate, on) for gate, before, on in moved if on != before]
        self.gates = gates

    def _let_time_pass(self):
        self.run(layout.TICK_US)
        return self.now

    # The rest is the port.

    def kept(self):
        return KeptTrips()

    def start(self, sensing, table):
        self.on_start()
        sensing[layout.SENSING_TABLE_ADDRESS], sensing[layout.SENSING_STALL_LIMIT_US] = (
            _address_of(table),
            2 * layout.TICK_US,
        )
        self._last_tick, self.ticking = self.now, True

    def stop(self):
        self.ticking = False
        self._show(0b11)

    def pause(self, cause):
        self.on_pause()
        self.stop()
        stand_down(supervisor.words, cause)

    def resume(self):
        self.ticking = True

    def cut_gates(self):
        self._show(0b11)

    def forget_old_arrays(self):
        pass

    def let_tick_run(self):
        self.run(1000)

    def gates_on(self):
        return self.gates[0] | self.gates[1] << 1

    def tick_hz(self):
        return 4000

    def caveats(self, values):
        return []

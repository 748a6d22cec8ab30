"""A Pico that starts the whole firmware from its files, with the real port, under CPython.

Only `interrupt.py` and `runtime.py` are left out, which need the processor itself. Its time is estimated, as in
`HostBoard`.
"""

import importlib
import io
import json
import sys
from array import array
from binascii import crc32
from types import SimpleNamespace

import cellwarden
from cellwarden import chips, guarded, starting, supervisor
from cellwarden.board import checks, legend, store
from cellwarden.planning import plan_file
from cellwarden.planning.plan import Plan
from cellwarden.ports import rp2
from cellwarden.ports.rp2 import port_layout, spare_outputs
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.device import boards
from firmware.covered.stand_ins import modules
from firmware.covered.stand_ins.pico import Pico
from support.host_firmware import as_on_a_board, controls, events, reconfigure, reports

STAMP = 0x12345678  # of the build, on each of its modules
_AS_IMPORTED = {name: value for name, value in vars(supervisor).items() if type(value) in (bool, int, str, bytes)}
_AS_IMPORTED |= dict.fromkeys(
    ("board", "port", "table", "words", "legend", "stored", "planned_words", "held", "fence", "kept_causes")
)


class WholePico(Pico):
    """It is flashed and has healthy inputs, but has not run `boot.py`. `files` is its flash, by path."""

    status, events, timing, readings = map(
        staticmethod, (reports.status, events.events, reports.timing, reports.readings)
    )

    def __init__(self, monkeypatch, board, part, cells=None, overrides=None, *, family=None, **hardware):
        super().__init__(boards.load(board) if isinstance(board, str) else board, **hardware)
        self._patch = monkeypatch
        turn_all_off = self.core.code.turn_all_off  # viper turns an address that it is called with into a pointer
        self.core.code.turn_all_off = lambda address, cause: turn_all_off(self.pointer(address), cause)
        self.platform, self.description = "rp2", "Raspberry Pi Pico with RP2040"
        stored = {"board": self.board.name, "part": part, "cells": cells, "overrides": overrides or {}}
        stored["calibration"] = {}
        plan = Plan(self.board, stored, own=family and OwnFamily(family, "own_family.py"))
        sources = json.dumps(self.board.description).encode(), store.encode(stored), (family or "").encode()
        checksum = starting.plan_sources(STAMP, self.board.chip, crc32(sources[0]), *sources[1:])
        self.files = dict(zip(("/board.json", "/settings.json", "/own_family.py"), sources, strict=True))
        self.files["/plan.bin"] = b"".join(plan_file.pack(plan.result(), self.board, checksum))
        self.rest = {"vini": 0, "vm": 0} | plan.settings.family.INPUTS
        self.rest |= {f"cell{n + 1}": 3.5 for n in range(plan.settings.cells)}
        self.set(self.rest)
        self.top_of_heap = array("I", bytes(port_layout.FENCE_BYTES))  # a reset leaves it as it is
        self.soft_reset()

    def soft_reset(self):
        """MicroPython stops the timers and forgets its modules. The pins, the PIO and the watchdog stay as they are."""
        self.timer, self.plans_made = None, 0
        for name, stand_in in modules.built_in(self).items():
            self._patch.setitem(sys.modules, name, stand_in)
        self._set(supervisor, **_AS_IMPORTED)
        self._set(starting, open=self._open)
        self._set(legend, open=self._open)
        as_on_a_board(self._patch, self._open)
        self._set(spare_outputs, ptr32=self.pointer)
        self._load_port()
        self.machine = self._import(guarded, "machine")  # what `import machine` gives to `main.py`
        self.machine.Pin, self.machine.mem32 = sys.modules["machine"].Pin, sys.modules["machine"].mem32
        self._place(cellwarden.board, "checks", checks)  # a start unloads this
        self._place(cellwarden, "chips", chips)
        self._place(cellwarden, "starting", starting)
        self._set(supervisor, fence_address=self.address_of(self.top_of_heap))
        for name, module in list(sys.modules.items()):
            if name.startswith("cellwarden"):
                self._set(module, BUILD=STAMP)

    def boot(self):
        """Start protection, and run until the gates have settled."""
        self._set(chips, sys=SimpleNamespace(platform=self.platform, implementation=sys.implementation))
        self._set(chips, os=SimpleNamespace(uname=lambda: SimpleNamespace(machine=self.description)))
        self._place(cellwarden, "chips", chips)  # a start unloads these two
        self._place(cellwarden, "starting", starting)
        starting.start(self._make_plan)
        self.run(20_000)
        return self

    def configure(self, **changes):
        def let_time_pass():
            self.run(50)
            return self.now_us

        self._set(reconfigure, time=SimpleNamespace(ticks_us=let_time_pass, ticks_diff=float.__sub__))
        self._set(reconfigure, addressof=self.address_of)
        self._place(cellwarden, "starting", starting)
        controls.recall_plan()
        return controls.configure(None, None, changes)

    def _make_plan(self):
        if not supervisor.running:
            self.plans_made += 1
            controls.start()

    def _open(self, path, mode):
        if path not in self.files:
            raise OSError(2)
        return io.BytesIO(self.files[path])

    def _load_port(self):
        pico = self

        class Interrupt:
            caveat = ""

            def __init__(self, chip):
                self._period = array("i", [250])
                self.period_address = pico.address_of(self._period)

            def start(self, function, argument, sensing):
                self._tick = lambda: pico.core.interrupt(pico.pointer(argument))
                self.resume()

            def stop(self):
                pico.timer = None

            def wipe_stack(self):
                pass

            def resume(self):
                pico.start_timer(self._period, self._tick)

        self._place(rp2, "interrupt", modules.module("interrupt", Interrupt=Interrupt))
        self._patch.setattr("time.sleep_ms", lambda milliseconds: self.run(1000 * milliseconds), raising=False)
        self._set(self._import(rp2, "port"), tick=self.core.code)

    def _import(self, package, name):
        """Run a module anew, on this board's built-in ones."""
        self._place(package, name, None)
        del sys.modules[f"{package.__name__}.{name}"]
        return importlib.import_module(f"{package.__name__}.{name}")

    def _place(self, package, name, module):
        self._patch.setitem(sys.modules, f"{package.__name__}.{name}", module)
        self._set(package, **{name: module})

    def _set(self, module, **values):
        for name, value in values.items():
            self._patch.setitem(vars(module), name, value)

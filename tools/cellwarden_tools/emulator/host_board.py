"""A board's tick under CPython, on a 4 kHz clock: what `host_pico.py` and `host_esp32.py` share.

A tick is late only if a test says so. There is no dead-man and no REPL.
"""

from abc import abstractmethod
from collections.abc import Callable
from importlib.util import module_from_spec, spec_from_file_location
from typing import Any

from cellwarden import engine, table_layout
from cellwarden.board import Board, layout
from cellwarden.planning import Plan
from cellwarden.settings import Settings
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import BoardModel, Surroundings, nominal_calibration
from cellwarden_tools.toolchain import firmware


class Registers:
    def __init__(self, read: Callable[[int], int], write: Callable[[int, int], None] = lambda *_: None) -> None:
        self._read, self._write = read, write

    def __getitem__(self, word: int) -> int:
        return self._read(word)

    def __setitem__(self, word: int, value: int) -> None:
        self._write(word, value)


def copy_of_tick(port: str, pointer: Callable[[Any], Any]) -> Any:
    """A port's `tick.py` for one board alone. `pointer` is its `ptr32`, through which it reaches the models."""
    spec = spec_from_file_location("tick", firmware.PACKAGE / "ports" / port / "tick.py")
    assert spec and spec.loader
    module: Any = module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ptr32 = pointer
    return module


class HostBoard(BoardModel):
    """Its inputs are those of `set`, unless other `surroundings` are given."""

    def __init__(
        self, board: Board, settings: Settings, surroundings: Surroundings | None = None, adc: IdealAdc | None = None
    ) -> None:
        super().__init__(board, adc)
        stored = {"board": board.name, "part": settings.part, "cells": settings.cells, "overrides": settings.overrides}
        plan = Plan(board, stored | {"calibration": nominal_calibration(board)}, own=settings.own_family)
        self.period_us = [layout.TICK_US]  # each port lets its ticks drift
        self._surroundings = surroundings or self.front_end
        self.sensing, self._table = plan.new_sensing_array(), plan.table
        self._channels = {slot: plan.scan.channel_of(name) for name, slot in plan.scan.slots.items()}
        self._lines = {name: board.line(gpio) for name, gpio in board.outputs.items() if gpio in board.plain_outputs()}
        self._now, self._next_tick = 0.0, float(layout.TICK_US)
        self.sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
        if self.sensing[layout.SENSING_POWER_ON_HELPERS]:
            self._table[table_layout.OUTPUTS] = engine.PULL_VDD
        self.sensing[layout.SENSING_STALL_LIMIT_US] = self.sensing[layout.SENSING_STALL_LIMIT_US] or 2 * layout.TICK_US

    @property
    def now_us(self) -> float:
        return self._now

    @property
    def armed(self) -> bool:
        """Whether the start is over, so that the gates may be on."""
        return self.sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING

    @property
    def statuses(self) -> int:
        return self._table[table_layout.STATE] & self._table[table_layout.STATUS_BITS]

    def _run(self, duration_us: float) -> None:
        """Run the ticks that begin in this time."""
        began = self.now_us
        while self._next_tick < began + duration_us:
            self._wait_until(self._next_tick)
            self._tick()
            self._follow_levels()
            self._next_tick += self.period_us[0]
        self._wait_until(began + duration_us)

    def until_next_tick_us(self) -> float:
        return self._next_tick - self.now_us

    def miss_ticks(self, count: int) -> None:
        self._next_tick += count * layout.TICK_US

    def hold_up(self, duration_us: float) -> None:
        """Let time pass with no tick beginning, even in the middle of one."""
        self._wait_until(self.now_us + duration_us)

    def _wait_until(self, time_us: float) -> None:
        self._now = max(self._now, time_us)

    @abstractmethod
    def _tick(self) -> None: ...

    @abstractmethod
    def _pointer(self, address: Any) -> Any:
        """What `ptr32` gives in the port's tick."""

    def _digital(self) -> int:
        inputs = self.board.inputs.items()
        return sum(self.board.line(gpio) for name, gpio in inputs if self._surroundings.is_high(self.now_us, name))

    def _follow_levels(self) -> None:
        for name, line in self._lines.items():
            self._drive(name, bool(self.sensing[layout.SENSING_OUTPUT_LEVELS] & line) != (name == "power_hold"))
        if self.sensing[layout.SENSING_BYPASS] != self.bypassed:
            self._bypass(self.sensing[layout.SENSING_BYPASS])

"""A board whose port's own tick runs under CPython: quick enough for thousands of waveforms, and for a circuit.

A tick is late only if a test says so. There is no dead-man and no REPL.
"""

from collections.abc import Callable
from typing import Any

from cellwarden import engine, table_layout
from cellwarden.board import Board, layout
from cellwarden.planning import new_sensing_array
from cellwarden.planning.plan import Plan
from cellwarden.settings import Settings
from cellwarden_tools.emulator.adc import IdealAdc
from cellwarden_tools.emulator.board_model import BoardModel, Surroundings, nominal_calibration
from cellwarden_tools.emulator.converter import USUAL, Variant
from cellwarden_tools.emulator.host_chip import SENSING_ADDRESS, TABLE_ADDRESS
from cellwarden_tools.emulator.host_esp32 import HostEsp32
from cellwarden_tools.emulator.host_rp2 import HostRp2


class HostBoard(BoardModel):
    """Its inputs are those of `set`, unless other `surroundings` are given. `variant` is for an RP2040's ADC."""

    def __init__(
        self,
        board: Board,
        settings: Settings,
        surroundings: Surroundings | None = None,
        adc: IdealAdc | None = None,
        variant: Variant = USUAL,
    ) -> None:
        super().__init__(board, adc)
        stored = {"board": board.name, "part": settings.part, "cells": settings.cells, "overrides": settings.overrides}
        self.plan = Plan(board, stored | {"calibration": nominal_calibration(board)}, own=settings.own_family)
        self.sensing, self.surroundings = new_sensing_array(self.plan.result()), surroundings or self.front_end
        self.sensing[layout.SENSING_TABLE_ADDRESS] = TABLE_ADDRESS
        self.sensing[layout.SENSING_PENDING_EVENT] = layout.KIND_CHANGE
        if self.sensing[layout.SENSING_POWER_ON_HELPERS]:
            self.plan.table[table_layout.OUTPUTS] = engine.PULL_VDD
        self._lines = {name: board.line(gpio) for name, gpio in board.outputs.items() if gpio in board.plain_outputs()}
        self.period_us, self._next_tick = [layout.TICK_US], float(layout.TICK_US)  # each port lets its ticks drift
        self.chip = HostRp2(self, variant) if board.port == "rp2" else HostEsp32(self)
        self.chip.devices |= {SENSING_ADDRESS: self.sensing, TABLE_ADDRESS: self.plan.table}

    @property
    def now_us(self) -> float:
        return self.chip.clock.nanos / 1000

    @property
    def armed(self) -> bool:
        """Whether the start is over, so that the gates may be on."""
        return self.sensing[layout.SENSING_PHASE] == layout.PHASE_PROTECTING

    @property
    def statuses(self) -> int:
        return self.plan.table[table_layout.STATE] & self.plan.table[table_layout.STATUS_BITS]

    def pointer(self, address: Any) -> Any:
        """What `ptr32` gives in the port's tick."""
        if type(address) is not int:
            return address
        if SENSING_ADDRESS < address < TABLE_ADDRESS:
            return memoryview(self.sensing)[(address - SENSING_ADDRESS) // table_layout.WORD_BYTES :]
        return self.chip.devices[address]

    def call_after(self, delay_us: float, action: Callable[[], None]) -> None:
        """Even in the middle of a tick."""
        self.chip.clock.create_alarm(action).schedule(delay_us * 1000)

    def until_next_tick_us(self) -> float:
        return self._next_tick - self.now_us

    def miss_ticks(self, count: int) -> None:
        self._next_tick += count * layout.TICK_US

    def hold_up(self, duration_us: float) -> None:
        """Let time pass with no tick beginning, even in the middle of one."""
        self.chip.clock.tick(max(duration_us, 0) * 1000)

    def _run(self, duration_us: float) -> None:
        """Run the ticks that begin in this time."""
        end = self.now_us + duration_us
        while self._next_tick < end:
            self.hold_up(self.until_next_tick_us())
            self.chip.tick()
            self._follow_levels()
            self._next_tick += self.period_us[0]
        self.hold_up(end - self.now_us)

    def _follow_levels(self) -> None:
        for name, line in self._lines.items():
            self.drive(name, bool(self.sensing[layout.SENSING_OUTPUT_LEVELS] & line) != (name == "power_hold"))
        if self.sensing[layout.SENSING_BYPASS] != self.bypassed:
            self._bypass(self.sensing[layout.SENSING_BYPASS])

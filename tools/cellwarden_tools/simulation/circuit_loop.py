"""A simulation in which a board's own netlist stands between the pack and the protector."""

from array import array
from typing import Any

from cellwarden.board import Board
from cellwarden.board.board_rules import rules_for
from cellwarden.settings import Settings
from cellwarden_tools.api.protector import Protector
from cellwarden_tools.datasheets.limits import ROOM_C
from cellwarden_tools.hardware import circuit
from cellwarden_tools.hardware.blocks import Block
from cellwarden_tools.simulation.circuit_bench import CircuitBench
from cellwarden_tools.simulation.circuit_runtime import CircuitRuntime
from cellwarden_tools.simulation.loop import Simulation
from cellwarden_tools.simulation.pack import Pack, quantity
from cellwarden_tools.simulation.stage import Solution

_DETAIL_S, _LOG_INTERVAL_S = 500e-6, 1e-3  # every step is logged for a while after a change
_STEP_US = 1000  # the cells' charge is brought up to date this often


class CircuitSimulation(Simulation):
    """`Simulation`, with the board's shunt, FETs and bypasses in place of the pack's. Close it after use.

    `samples` gains the gates' voltages. `blocks` replaces the board's circuit, to try a change.
    """

    def __init__(
        self,
        settings: Settings,
        pack: Pack,
        board: Board,
        on: str = "cpython",
        blocks: list[Block] | None = None,
        corner: str = "typical",
        ambient: float = ROOM_C,
    ) -> None:
        self._blocks = blocks or circuit.blocks(board)
        rules_for(board, settings)
        if pack.terminals == "separate":
            raise ValueError(f"terminals: {board.name} has one pair for charge and discharge: leave --circuit out")
        self._pack, self._logged_at = pack, -1.0
        self._coulombs = self._stepped_at = 0.0
        super().__init__(settings, pack, on=on, board=board, corner=corner, ambient=ambient)
        self.shunt = 0.0 if settings.family.SENSE == "vm" else board.shunt or 0.0
        self.samples |= {name: array("d") for name in ("co_gate", "do_gate")}
        self._stepped_at = self.bench.spice.time
        self.bench.spice.on_step = self._after_step

    @property
    def current(self) -> float:
        return -self.bench.current

    @property
    def warnings(self) -> list[str]:
        board, notes = self.bench.board, []
        if self._pack.shunt != Pack.shunt and quantity("shunt", self._pack.shunt, "Ohm", 0, 10) != board.shunt:
            notes.append(f"the shunt is {board.name}'s own {board.shunt} Ohm, and not the scenario's")
        if self.settings.family.SENSE == "vm":
            notes.append(f"this part senses current across {board.name}'s own FETs and shunt, and not the scenario's")
        return super().warnings + notes

    def _start(self, on: str, board: Board | None, inputs: dict[str, int]) -> Protector:
        assert board
        henries = quantity("inductance", self._pack.inductance, "H", 0, 1e-3) / 2
        sources, ohms = self.cells.equivalents()
        wire = quantity("wire", self._pack.wire, "Ohm", 0, 100)
        celsius = quantity("temp_c", self._pack.temp_c, "C", -80, 250)
        self.bench = CircuitBench(board, sources, ohms, (henries, henries), wire, self._blocks, celsius)
        try:
            return Protector.from_inputs(self.settings, CircuitRuntime(self.settings, self.bench, on), inputs, None)
        except BaseException:
            self.bench.spice.close()
            raise

    def _set_on_board(self, name: str, value: Any) -> None:
        super()._set_on_board(name, value)
        if name == "open_wires":
            return self.bench.open_wires(value)
        supply = circuit.supply_of(self.bench.board)
        if (name == "adapter") != (supply == "adapter") or supply == "usb":
            raise ValueError(f"{name}: {self.bench.board.name} has none")
        if name == "adapter":
            self.bench.spice.set("adapter", 0.0 if value == "none" else quantity(name, value, "V", 0, 30))
        else:
            self.bench.spice.set("button_pressed", float(value))

    def set(self, **changes: Any) -> None:
        super().set(**changes)
        if "capacitor" in changes:
            self.bench.connect_capacitor(self._farads)

    def _respond(self) -> int:
        if self._load.watts:
            raise ValueError("load: a circuit takes no constant power; give amperes or ohms")
        self.bench.connect(self._load, self._charger)
        self.cells.bypassed = self.protector.runtime.result[2]
        for cell, volts in enumerate(self.cells.equivalents()[0], 1):
            self.bench.spice.set(f"emf{cell}", volts, sudden=False)
        return _STEP_US

    def _flow(self, seconds: float) -> None:
        if seconds:
            self._solution = Solution(self._coulombs / seconds, 0.0, 0.0)
            self._coulombs = 0.0
            self.cells.flow(self._solution.current, seconds)
            self.delivered += self._solution.current * seconds

    def _after_step(self) -> None:
        spice, current = self.bench.spice, self.bench.current
        self._coulombs += current * (spice.time - self._stepped_at)
        self._stepped_at = spice.time
        if spice.time - spice.changed_at < _DETAIL_S or spice.time - self._logged_at >= _LOG_INTERVAL_S:
            self._logged_at = spice.time
            origin = getattr(self.protector.runtime, "origin_us", 0) / 1e6
            row = [spice.time - origin, *self.bench.cell_volts(), -current, spice["vini"], spice["vm"]]
            row += [spice["co_gate"] - spice["vm"], spice["do_gate"] - spice["vini"]]
            for values, value in zip(self.samples.values(), row, strict=True):
                values.append(value)

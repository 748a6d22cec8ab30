"""A board's firmware wired to its circuit: the ADC's nets go in, and the GPIOs come out.

The firmware leads. Whenever it samples an input or moves a pin, the circuit first catches up with it.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from cellwarden import engine
from cellwarden.board.layout import TICK_US
from cellwarden.rules import STATUSES
from cellwarden.settings import Settings
from cellwarden_tools.device import build
from cellwarden_tools.emulator.host_board import HostBoard
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.errors import UserError
from cellwarden_tools.runtimes.outputs import output_bits
from cellwarden_tools.simulation.circuit_bench import CircuitBench

if TYPE_CHECKING:
    from cellwarden_tools.emulator.rig import Rig

_BOTH_OFF = engine.CO_OFF | engine.DO_OFF
_POWER_DOWN = 1 << STATUSES.index("power_down")
_STALE_US = 8  # a sample may be this old: the tick takes three in that time
_BOOT_US = 200_000  # under CPython; the emulator really boots
_LONGEST_PAUSE_US = 5 * TICK_US  # of a bypass, while its neighbours are measured


class CircuitRuntime:
    """A `Runtime` whose cells, current and VM come from the circuit. Time 0 is the end of the first start."""

    def __init__(self, settings: Settings, bench: CircuitBench, on: str) -> None:
        if on not in ("cpython", "rp2040"):
            raise UserError(f"--on {on}: a circuit runs with cpython or rp2040")
        self.now = self.changed_at = 0
        self.result = (0, _BOTH_OFF, 0)
        self.origin_us: float | None = None  # the circuit's time at time 0
        self._settings, self._bench, self._board = settings, bench, bench.board
        self._pins = {name: level >= 0.5 for name, level in settings.family.INPUTS.items()}
        self._last_bypassed = [-1e9] * settings.cells
        self._gate_moved_at: float | None = None
        self._boots_at: float | None = None  # while the supply is back, and CPython's firmware not yet
        self._powered, self._has_started = True, False
        self._offset_us: float | None = None  # the circuit's time, less the firmware's
        self._rig: Rig | None = None
        if on == "rp2040":
            find_image()
            from cellwarden_tools.emulator import rig

            self._rig = rig.Rig(self._board, build.tree(self._board, settings))
            self._rig.surroundings = self
        self._firmware = self._wire(self._rig or HostBoard(self._board, settings, self))

    def set(self, inputs: Mapping[str, int]) -> None:
        """Only the control pins and the thermistor are set from outside."""
        spice = self._bench.spice
        self._pins |= {name: value >= 500_000 for name, value in inputs.items() if name in self._board.inputs}
        if self._rig:
            self._rig.set({name: float(high) for name, high in self._pins.items() if name in self._board.inputs})
        if "th" in inputs:
            spice.set("ntc_ohms", 10e3 * (1e6 / max(inputs["th"], 1) - 1))
        if "ctl" in inputs:  # against its 100 kOhm to the reference
            spice.set("ctl_siemens", (1e6 / max(inputs["ctl"], 1000) - 1) / 100e3)
        if self.origin_us is None:
            while not self._has_started:
                if self._firmware.now_us > 2e6:
                    raise UserError(f"the firmware did not start on {self._board.name}: are the cells above 2 V?")
                self._step(TICK_US)
            for _ in range(_LONGEST_PAUSE_US // TICK_US):
                self._step(TICK_US)
            self.origin_us, self._gate_moved_at = self._circuit_us, None
            self._look()
            self.changed_at = 0

    def advance(self, duration: int) -> None:
        assert self.origin_us is not None
        end, before = self.origin_us + self.now + duration, self.result
        while self._circuit_us < end - 0.5 and self.result == before:
            self._step(min(end - self._circuit_us, TICK_US))
            self._look()
        self.now = max(round(min(self._circuit_us, end) - self.origin_us), self.changed_at)

    def resting_state(self) -> object:
        return None

    def close(self) -> None:
        self._bench.spice.close()

    def counts(self, time_us: float, channel: str) -> int:
        self._catch_up(time_us, _STALE_US)
        return self._bench.counts(channel) if channel else 0

    def is_high(self, time_us: float, pin: str) -> bool:
        if pin in ("short_latch", "rail_good"):  # the circuit's own
            self._catch_up(time_us, _STALE_US)
            return self._bench.spice[f"gpio{self._board.inputs[pin]}"] > 1.6
        return bool(self._pins.get(pin))

    @property
    def _circuit_us(self) -> float:
        return self._bench.spice.time * 1e6

    def _wire(self, firmware: "Rig | HostBoard") -> "Rig | HostBoard":
        firmware.on_edge = self._output_moved
        firmware.on_bypass.append(self._bypass_moved)
        return firmware

    def _catch_up(self, firmware_us: float, allowed_lag_us: float = 0) -> None:
        if self._offset_us is None:  # nothing happens in the circuit while the first boot goes on
            self._offset_us = -firmware_us
        if firmware_us + self._offset_us - self._circuit_us > allowed_lag_us:
            self._bench.spice.advance_to((firmware_us + self._offset_us) / 1e6)

    def _output_moved(self, name: str) -> None:
        if name in self._board.description.get("spare_outputs", ()):  # the netlist has nothing on these
            return
        if self._offset_us is not None:
            self._catch_up(self._firmware.now_us)
        self._bench.drive(name, self._firmware.asserted[name])
        if name in ("co", "do") and self._gate_moved_at is None:
            self._gate_moved_at = self._circuit_us

    def _bypass_moved(self) -> None:
        self._catch_up(self._firmware.now_us)
        self._bench.bypass(self._firmware.bypassed)
        self._note_bypass()

    def _note_bypass(self) -> None:
        for cell in range(self._settings.cells):
            if self._powered and self._firmware.bypassed >> cell & 1:
                self._last_bypassed[cell] = self._circuit_us

    def _step(self, duration_us: float) -> None:
        spice = self._bench.spice
        if self._powered and self._boots_at is None:
            was_armed = self._firmware.armed
            self._firmware.run(duration_us)
            if self._offset_us is not None:
                self._catch_up(self._firmware.now_us)
            # A step can end inside the very tick that ends a start, before that has moved the gates.
            self._has_started |= self._firmware.armed and (was_armed or self._gate_moved_at is not None)
        else:
            spice.advance_to(spice.time + duration_us / 1e6)
        if self._powered and not self._bench.has_supply:
            if self.origin_us is None:
                raise UserError(f"{self._board.name} cannot start: its supply is below 1.8 V")
            self._powered = self._has_started = False
            self._boots_at = None
            self._bench.lose_supply()
        elif not self._powered and self._bench.has_supply:
            self._powered, self._boots_at = True, self._circuit_us + (0 if self._rig else _BOOT_US)
            spice.set("powered", 1.0)
        if self._boots_at is not None and self._circuit_us >= self._boots_at:
            self._boot()

    def _boot(self) -> None:
        self._boots_at = None
        if not self._rig:
            self._firmware = self._wire(HostBoard(self._board, self._settings, self))
        self._offset_us = self._circuit_us - self._firmware.now_us
        if self._rig:
            self._rig.chip.power_cycle()

    def _look(self) -> None:
        """A board without its supply keeps the statuses that it had, and is in power-down."""
        assert self.origin_us is not None
        if self._has_started:
            asserted, state = self._firmware.asserted, self._firmware.statuses
            outputs = sum(bit for name, bit in output_bits(self._settings).items() if asserted.get(name))
            outputs |= engine.CO_OFF * (not asserted["co"]) | engine.DO_OFF * (not asserted["do"])
        else:
            state, outputs = self.result[0] | _POWER_DOWN, _BOTH_OFF
        if self._gate_moved_at is not None and self._circuit_us - self._gate_moved_at < TICK_US / 2:
            return  # the statuses follow a gate within this time
        self._note_bypass()
        recent = self._circuit_us - _LONGEST_PAUSE_US
        bypassed = sum(1 << cell for cell, time in enumerate(self._last_bypassed) if time >= recent)
        if (state, outputs, bypassed) != self.result:
            self.result = (state, outputs, bypassed)
            self.changed_at = max(round((self._gate_moved_at or self._circuit_us) - self.origin_us), self.changed_at)
        self._gate_moved_at = None

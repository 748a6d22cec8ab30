"""What is attached to the board: cells, and a load or a charger whose current follows the gates."""

from dataclasses import dataclass
from math import exp

from cellwarden import engine
from cellwarden_tools.api import power_path
from cellwarden_tools.emulator.waveforms import Chopped

SHUNT_OHMS, FET_OHMS = 0.005, 0.020
HEALTHY_VOLTS, ROOM_CELSIUS = 3.5, 25
THERMISTOR_B = 3435  # it has 10 kOhm at 25 C, as its series resistor has
# A cell jumps here as no real one does. A board reads VM sooner than the cell, and would take a fall of both at once
# for a removed load. So a VM that follows the cells falls this much later.
VM_LAG_US = 45_000
IDLE_VM = 0.02  # with nothing attached VM floats, so it is put clear of the board's guard band around 0 V


@dataclass(frozen=True)
class Situation:
    cell: float  # the first cell's volts; any others are healthy
    amps: float  # what would flow with the gates on, positive on charge; if it is chopped, its mean
    start_us: float = 0  # how long after its gate comes on that current begins
    celsius: float = ROOM_CELSIUS
    hertz: float = 0  # at which the current is chopped, if it is
    duty: float = 1

    @property
    def thermistor_ratio(self):
        return 1 / (1 + exp(THERMISTOR_B * (1 / (self.celsius + 273.15) - 1 / (ROOM_CELSIUS + 273.15))))


HEALTHY = Situation(HEALTHY_VOLTS, 0)


class Pack:
    """Keeps a bench's inputs in step with its outputs, by the host's model of the power path."""

    def __init__(self, bench, cells):
        self._bench, self._cells = bench, cells
        self._situation, self._started, self._earlier_cell = HEALTHY, True, 0
        self._start = bench.chip.clock.create_alarm(self._let_current_flow)
        self._forget = bench.chip.clock.create_alarm(self._forget_earlier_cell)
        bench.rig.on_edge = self._output_moved
        self._apply()

    def change(self, situation):
        self._earlier_cell, self._situation, self._started = self._situation.cell, situation, True
        self._forget.schedule(1000 * VM_LAG_US)
        self._apply()

    def _forget_earlier_cell(self):
        self._earlier_cell = 0
        self._apply()

    def _output_moved(self, name):
        gate = "co" if self._situation.amps > 0 else "do"
        if name == gate and self._bench.rig.asserted[gate] and self._situation.start_us:
            self._started = False
            self._start.schedule(1000 * self._situation.start_us)
        if name in ("co", "do", "pull_vdd"):
            self._apply()

    def _let_current_flow(self):
        self._started = True
        self._apply()

    def _apply(self):
        asserted, situation = self._bench.rig.asserted, self._situation
        direction = (situation.amps > 0) - (situation.amps < 0)
        flows = self._started and asserted["co" if direction > 0 else "do"]
        amps = situation.amps if flows else 0
        outputs = engine.PULL_VDD if asserted.get("pull_vdd") else 0
        outputs |= (0 if asserted["co"] else engine.CO_OFF) | (0 if asserted["do"] else engine.DO_OFF)
        share, dropped, offset = power_path.vm_terms(direction, outputs)
        vdd = max(situation.cell, self._earlier_cell) + (self._cells - 1) * HEALTHY_VOLTS
        peak, trough_vm = amps / situation.duty, share * vdd + offset / 1e6
        vini, vm = -peak * SHUNT_OHMS, trough_vm - dropped * peak * (SHUNT_OHMS + FET_OHMS)
        if amps and situation.hertz:
            vini = Chopped(vini, situation.hertz, situation.duty)
            vm = Chopped(vm, situation.hertz, situation.duty, trough_vm)
        inputs = {"cell1": situation.cell, "vini": vini, "vm": vm or IDLE_VM, "th": situation.thermistor_ratio}
        self._bench.rig.set(inputs)

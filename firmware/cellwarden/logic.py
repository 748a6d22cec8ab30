"""The engine with a clock and named inputs, for running a part without a board.

Inputs change, and timers run out, at their exact microsecond. Idle time is jumped over.
"""

from math import exp, log

from cellwarden import engine, engine_core, table_layout
from cellwarden.planning import table
from cellwarden.rules import Rules
from cellwarden.settings import Settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Mapping

INPUTS = {
    "vini": engine.VINI,
    "vm": engine.VM,
    "th": engine.TH,
    "ctl": engine.CTL,
    "ctlc": engine.CTLC,
    "ctld": engine.CTLD,
    "psi": engine.PSI,
}
INPUTS.update({"cell%d" % (cell + 1): engine.CELL + cell for cell in range(16)})
_MILD_RATIO = 500_000  # of the thermistor, at 25 degrees


class Logic:
    """One protector. Inputs are in millionths: microvolts, or parts per million for ratios and pins."""

    def __init__(self, settings: Settings) -> None:
        rules = Rules(settings.cells)
        settings.family.declare(rules, settings.values)
        self.table = table.build(rules)
        self.names = rules.names  # of the latches, by their bits
        self.now = 0
        self._started = False
        self._thermistor_period = round(settings.values.get("tsample", settings.family.THERMISTOR_PERIOD) * 1e6)
        self._unsampled: int | None = None  # a thermistor ratio that waits for the next sample
        self._mean_levels = table.levels(self.table, engine.MEAN)
        self._mean = 0.0  # of VINI

    def set(self, inputs: "Mapping[str, int]") -> None:
        """Change inputs now. The first call starts the protector, so it must give them all."""
        t = self.table
        if t[table_layout.STATE] & engine.POWER_SAVE:
            self._sample_for_waking(inputs.get("th"))
        for name, value in inputs.items():
            source = INPUTS[name]
            if source == engine.TH and self._started and self._thermistor_period:
                if self.now % self._thermistor_period:
                    self._unsampled = value
                    continue
            self._write(source, value)
        if not self._started:
            self._started = True
            engine_core.restart(t)
        engine_core.step(t, 0)

    def advance(self, duration: int) -> None:
        """Run for `duration` microseconds, but stop early when `result` changes."""
        t, period = self.table, self._thermistor_period
        before = self.result()
        end = self.now + duration
        while self.now < end:
            elapsed = min(end - self.now, t[table_layout.WAIT]) if t[table_layout.RUNNING] else end - self.now
            if self._unsampled is not None:
                elapsed = min(elapsed, period - self.now % period)
            if self._mean_levels:
                elapsed = min(elapsed, self._until_the_mean_crosses() or elapsed)
            self.now += elapsed
            changed = engine_core.step(t, min(elapsed, table_layout.FOREVER))
            if self._mean_levels:
                changed |= self._move_the_mean(elapsed)
            if self._unsampled is not None and not self.now % period:
                self._write(engine.TH, self._unsampled)
                self._unsampled = None
                changed |= engine_core.step(t, 0)
            if changed and self.result() != before:
                break

    def resting_state(self) -> "list[int] | None":
        """Every latch, if no timer runs, no sample is awaited and the mean nears no level. Otherwise None."""
        t = self.table
        if t[table_layout.RUNNING] or self._unsampled is not None or self._until_the_mean_crosses():
            return None
        return [t[table_layout.STATE]] + list(t[table_layout.CELL_LATCHES : table_layout.CELL_LATCHES + 3])

    def result(self) -> "tuple[int, int, int]":
        """The statuses, the outputs and the bypassed cells, each as bits."""
        t = self.table
        if t[table_layout.RESTLESS]:
            name = self.names[len(bin(t[table_layout.RESTLESS])) - 3]
            raise ValueError("the rule %s sets and clears without end: give it a delay, or another condition" % name)
        return t[table_layout.STATE] & t[table_layout.STATUS_BITS], t[table_layout.OUTPUTS], t[table_layout.BALANCE]

    def _until_the_mean_crosses(self) -> int:
        """The microseconds until it passes a level on its way to VINI. 0 if it will pass none."""
        vini, known, soonest = self.table[engine.VINI] - engine.ZERO, self.table[engine.MEAN] - engine.ZERO, 0
        for level in self._mean_levels:
            if (known >= level) != (vini >= level):
                edge = level - 0.5  # from here it rounds to the level
                wait = int(engine.MEAN_US * log(max((self._mean - vini) / (edge - vini), 1))) + 1
                soonest = min(wait, soonest or wait)
        return soonest

    def _move_the_mean(self, elapsed: int) -> int:
        """Nonzero if a latch changed."""
        vini = self.table[engine.VINI] - engine.ZERO
        self._mean = vini + (self._mean - vini) * exp(-elapsed / engine.MEAN_US)
        if round(self._mean) + engine.ZERO == self.table[engine.MEAN]:
            return 0
        self._write(engine.MEAN, round(self._mean))
        return engine_core.step(self.table, 0)

    def _sample_for_waking(self, new_ratio: "int | None") -> None:
        """A chip that wakes from power save has no old sample. Of a ratio that changes just then, the milder counts."""
        ratio = self.table[engine.TH] - engine.ZERO if self._unsampled is None else self._unsampled
        if new_ratio is not None and abs(new_ratio - _MILD_RATIO) < abs(ratio - _MILD_RATIO):
            ratio = new_ratio
        self._write(engine.TH, ratio)

    def _write(self, source: int, value: int) -> None:
        t = self.table
        t[source] = value + engine.ZERO
        if source >= engine.TH and self._started:
            t[t[table_layout.QUEUED]] = source
            t[table_layout.QUEUED] += 1

"""The RP2040's ADC registers, as the pico-sdk's `regs/adc.h` describes them.

rp2040py's own model obeys START_ONCE during a free run, and its divider does not restart. This one
has no round robin, interrupt or DMA request.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

_CS, _RESULT, _FCS, _FIFO, _DIV = range(0, 20, 4)
_ENABLE, _START_ONCE, _START_MANY, _READY = 1, 4, 8, 256
_THERMOMETER, _POWER_THERMOMETER = 4, 2  # its input, and TS_EN
_WRITABLE = 0x7000 | _START_MANY | _POWER_THERMOMETER | _ENABLE
_CYCLE_NS = 1000 / 48
_CONVERSION_NS = 2000


@dataclass(frozen=True)
class Variant:
    """What the makers' descriptions leave open, or disagree on. The firmware must work with each."""

    first_sample_at_once: bool = False  # of a free run; otherwise it comes when the divider next runs out
    fifo_depth: int = 4  # the pico-sdk's comments say 4, and the datasheet 8
    ready_in_a_free_run: bool = True  # between two of its conversions


USUAL = Variant()


class Converter:
    """`sample` gives the reading of an ADC input, at this moment."""

    def __init__(self, clock: Any, sample: Callable[[int], int], variant: Variant = USUAL) -> None:
        self._clock, self._sample, self._variant = clock, sample, variant
        self.is_silent = False  # a fault: it is never ready
        self.conversion_ns = _CONVERSION_NS
        self.has_dead_fifo = False  # a fault: no sample arrives there
        self._finishing, self._pacing = clock.create_alarm(self._finish), clock.create_alarm(self._pace)
        self._fifo: deque[int] = deque()
        self.reset()

    def reset(self) -> None:
        self._control = self._result = self._sampled = self._fifo_enabled = self._divider = 0
        self._divider_started = 0.0
        self._period: float = _CONVERSION_NS
        self.busy = False
        self._fifo.clear()
        self._finishing.cancel()
        self._pacing.cancel()

    def read_uint32(self, offset: int) -> int:
        if offset == _CS:
            return self._control | (_READY if self._is_ready() else 0)
        if offset == _RESULT:
            return self._result
        if offset == _FIFO:
            return self._fifo.popleft() if self._fifo else 0
        if offset == _FCS:
            level = len(self._fifo)
            return self._fifo_enabled | (level == 0) << 8 | (level == self._variant.fifo_depth) << 9 | level << 16
        return self._divider if offset == _DIV else 0

    def write_uint32(self, offset: int, value: int) -> None:
        if offset == _CS:
            was_running, self._control = self._control & _START_MANY, value & _WRITABLE
            if not value & _START_MANY:
                self._pacing.cancel()
                if value & _START_ONCE:
                    self._start()
            elif not was_running:
                self._await_divider()
                if self._variant.first_sample_at_once or not self._divider:
                    self._start()
        elif offset == _FCS:
            self._fifo_enabled = value & 1
        elif offset == _DIV:
            self._divider, self._divider_started = value, self._clock.nanos
            self._period = max((1 + value / 256) * _CYCLE_NS, _CONVERSION_NS)
            if self._control & _START_MANY:
                self._await_divider()

    def write_uint32_atomic(self, offset: int, value: int, alias: int) -> None:
        """`alias` is 0 for a plain write, then 1 to 3 for the addresses that flip, set and clear bits."""
        if alias:
            old = self.read_uint32(offset)
            value = (old ^ value, old | value, old & ~value)[alias - 1]
        self.write_uint32(offset, value)

    def _is_ready(self) -> bool:
        if self._control & _START_MANY and not self._variant.ready_in_a_free_run:
            return False
        return bool(self._control & _ENABLE) and not self.busy and not self.is_silent

    def _await_divider(self) -> None:
        if self._period > _CONVERSION_NS:
            self._pacing.schedule(self._period - (self._clock.nanos - self._divider_started) % self._period)
        else:
            self._pacing.cancel()

    def _pace(self) -> None:
        self._pacing.schedule(self._period)
        self._start()

    def _start(self) -> None:
        if self._control & _ENABLE and not self.busy and not self.is_silent:
            self.busy = True
            is_unpowered = self._control >> 12 == _THERMOMETER and not self._control & _POWER_THERMOMETER
            self._sampled = 0 if is_unpowered else self._sample(self._control >> 12)
            self._finishing.schedule(self.conversion_ns)

    def _finish(self) -> None:
        self.busy, self._result = False, self._sampled
        if self._fifo_enabled and len(self._fifo) < self._variant.fifo_depth and not self.has_dead_fifo:
            self._fifo.append(self._result)
        if self._control & _START_MANY and self._period == _CONVERSION_NS:
            self._start()

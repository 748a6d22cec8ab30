"""`machine.ADC` on an RP2040 or an RP2350. The converter is the tick's, so that takes each reading."""

from time import sleep_us, ticks_diff, ticks_us

from machine import Pin, mem32
from micropython import const

from cellwarden import supervisor
from cellwarden.board import layout
from cellwarden.guarded import originals
from cellwarden.ports.rp2 import port_layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_PATIENCE_US = const(1000)  # without a tick for so long, none runs
_WARMING_US = const(1000)
_BITS = const(12)


class ADC:
    CORE_TEMP = port_layout.ADC_INPUTS - 1

    def __init__(self, source: "Any") -> None:
        board = supervisor.board
        assert board
        if source not in range(port_layout.ADC_INPUTS):
            pins = [Pin(gpio) for gpio in board.chip.adc_gpios]
            if Pin(source) not in pins:
                raise ValueError("Pin doesn't have ADC capabilities")
            source = pins.index(Pin(source))
            if board.chip.adc_gpios[source] not in [gpio for _, gpio in board.pins()]:
                originals["ADC"](pins[source])  # this makes it an analog pin, which one of the board's must not become
        self._input, self._direct, self._chip = source, originals["ADC"](source), board.chip

    def __repr__(self) -> str:
        return repr(self._direct)

    def read_u16(self) -> int:
        counts = self._ask_tick() if supervisor.running and supervisor.words[layout.SENSING_CURRENT_SLOT] else -1
        if counts >= 0:
            return counts << 16 - _BITS | counts >> 2 * _BITS - 16
        # A tick that has stopped has left the converter running by itself.
        mem32[self._chip.adc_address] = port_layout.ENABLE_ADC | port_layout.POWER_THERMOMETER  # type: ignore[attr-defined]
        sleep_us(_WARMING_US if self._input == ADC.CORE_TEMP else 4)
        reading: int = self._direct.read_u16()
        return reading

    def _ask_tick(self) -> int:
        """Negative if no tick runs."""
        sensing = supervisor.words
        port = sensing[layout.SENSING_PORT]
        select = port + port_layout.PORT_ADC_SELECT_CURRENT
        if self._input == ADC.CORE_TEMP and not sensing[select] & port_layout.POWER_THERMOMETER:
            slot = sensing[layout.SENSING_CURRENT_SLOT]
            while slot < sensing[layout.SENSING_PINS]:  # a range would allocate, which a hard interrupt may not
                sensing[slot + layout.SLOT_ADC_SELECT] |= port_layout.POWER_THERMOMETER
                slot += layout.SLOT_SIZE
            sensing[select] |= port_layout.POWER_THERMOMETER
            sleep_us(_WARMING_US)
        reading = port + port_layout.PORT_READINGS + self._input
        sensing[reading] = -1
        sensing[port + port_layout.PORT_READING_IS_WANTED] = 1
        counts = uptime = -1
        while counts < 0:
            now = ticks_us()
            if uptime != sensing[layout.SENSING_UPTIME_US]:
                uptime, ticked_at = sensing[layout.SENSING_UPTIME_US], now
            elif ticks_diff(now, ticked_at) > _PATIENCE_US:
                return -1 if sensing is supervisor.words else self._ask_tick()  # a callback may have changed the part
            counts = sensing[reading]
        if sensing[layout.SENSING_LAST_PORT_FAULT] & layout.FAULT_ADC_SILENT:
            raise OSError("the ADC does not finish its conversions")
        return counts

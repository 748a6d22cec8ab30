"""An RP2040's GPIOs, as the pico-sdk's `regs/io_bank0.h` and `regs/sio.h` describe them, and a shift register."""

from firmware.covered.stand_ins.pio import Pio

SIO, PIO1, NOTHING = 5, 7, 31  # what drives a pin
INPUTS, OUTPUTS, SET, CLEAR, TOGGLE, ENABLED, ENABLE, DISABLE = 1, 4, 5, 6, 7, 8, 9, 10  # the SIO's words


class Pins:
    """`levels` has None for a pin that is not driven. `inputs` gives the word of levels that come from outside."""

    def __init__(self, clock, hertz, inputs, on_level):
        self.pio = Pio(clock, hertz, self._follow)
        self.levels, self._controls = [None] * 30, [NOTHING] * 30
        self._inputs, self._on_level = inputs, on_level
        self._high = self._enabled = 0

    def read_bank(self, word):
        gpio, is_control = divmod(word, 2)
        level = self.levels[gpio]
        return self._controls[gpio] if is_control else (level or 0) << 9 | (level is not None) << 13

    def write_bank(self, word, value):
        assert word % 2
        self._controls[word // 2] = value
        self._follow(1 << word // 2)

    def read_sio(self, word):
        return self._inputs() if word == INPUTS else {OUTPUTS: self._high, ENABLED: self._enabled}[word]

    def write_sio(self, word, lines):
        if word in (ENABLE, DISABLE):
            self._enabled = self._enabled | lines if word == ENABLE else self._enabled & ~lines
        else:
            self._high = {SET: self._high | lines, CLEAR: self._high & ~lines, TOGGLE: self._high ^ lines}[word]
        self._follow(lines)

    def _follow(self, lines):
        while lines:
            gpio = lines.bit_length() - 1
            lines ^= 1 << gpio
            control = self._controls[gpio]
            high, enabled = {SIO: (self._high, self._enabled), PIO1: (self.pio.levels, 0)}.get(control & 31, (0, 0))
            driven = _overridden(enabled >> gpio & 1, control >> 12)
            level = _overridden(high >> gpio & 1, control >> 8) if driven else None
            if level != self.levels[gpio]:
                self.levels[gpio] = level
                self._on_level(gpio, level)


def _overridden(bit, override):
    return (bit, 1 - bit, 0, 1)[override & 3]


class ShiftRegister:
    """Two 74HC595 in a row. The bit that went in last is the lowest."""

    def __init__(self):
        self.latched = self._shifted = 0

    def rise(self, pin, data):
        if pin == "shift_clock":
            self._shifted = (self._shifted << 1 | data) & 0xFFFF
        elif pin == "shift_latch":
            self.latched = self._shifted

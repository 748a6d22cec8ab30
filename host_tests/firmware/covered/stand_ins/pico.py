"""A Pico board's hardware: the RP2040's addresses, and what the board has on its pins. It outlives a soft reset."""

import ctypes

from cellwarden_tools.emulator.board_model import BoardModel
from cellwarden_tools.emulator.converter import USUAL
from cellwarden_tools.emulator.host_chip import Registers
from cellwarden_tools.emulator.host_rp2 import Core
from firmware.covered.stand_ins.pins import Pins, ShiftRegister

_RAM, _BLOCK_BYTES = 0x20000000, 0x10000  # each array gets a block of its own
_WATCHDOG_LOAD = 1


class Pico(BoardModel):
    """`timer` is None, or the word that holds the tick's period, and the tick."""

    def __init__(self, board, variant=USUAL, hertz=125_000_000):
        super().__init__(board)
        self.core = Core(self.pointer, self._sample, variant)
        self.converter, self._clock = self.core.converter, self.core.clock
        self.set_hertz(hertz)
        self.pins = Pins(self._clock, lambda: self.hertz, self._input_levels, self._pin_moved)
        self.shift_register = ShiftRegister()
        self.timer, self._timer_due_us = None, 0
        self.interrupt_lengths_us = []
        self.while_asleep = None  # the outputs in the last sleep
        self.watchdog, self.watchdog_runs_out_us = [0] * 12, None
        self._arrays, self._pointers = [], {}
        self._names = {gpio: name for name, gpio in board.outputs.items()}
        self._channels = {(channel["gpio"], channel.get("mux")): name for name, channel in board.channels.items()}
        self._devices = {
            0x40014000: Registers(self.pins.read_bank, self.pins.write_bank),
            0x4004C000: self.core.adc_registers,
            0x40054000: Registers(lambda word: self.core.timer_registers[word - 0x28 // 4]),
            0x40058000: Registers(self.watchdog.__getitem__, self._write_watchdog),
            0x50300000: Registers(self.pins.pio.read, self.pins.pio.write),
            0xD0000000: Registers(self.pins.read_sio, self.pins.write_sio),
        }

    @property
    def now_us(self):
        return self._clock.nanos / 1000

    @property
    def statuses(self):
        raise NotImplementedError("ask the firmware")

    def set_hertz(self, hertz):
        self.hertz, self.core.slowness = hertz, 125e6 / hertz

    def call_after(self, delay_us, action):
        """Even in the middle of a tick."""
        self._clock.create_alarm(action).schedule(delay_us * 1000)

    def start_timer(self, period, callback):
        self.timer, self._timer_due_us = (period, callback), self.now_us + period[0]

    def until_next_tick_us(self):
        return self._timer_due_us - self.now_us

    def hold_interrupts_off(self, duration_us):
        """As on a chip whose non-maskable interrupt does not work."""
        self._clock.tick(duration_us * 1000)

    def address_of(self, buffer):
        array = getattr(buffer, "obj", buffer)
        self._arrays.append(array)
        offset = ctypes.addressof(ctypes.c_char.from_buffer(buffer)) - array.buffer_info()[0]
        return _RAM + (len(self._arrays) - 1) * _BLOCK_BYTES + offset

    def pointer(self, address):
        if type(address) is not int:
            return address
        if address not in self._pointers:
            self._pointers[address] = self._new_pointer(address % (1 << 32))
        return self._pointers[address]

    def _new_pointer(self, address):
        if address >> 28 == _RAM >> 28:
            block, offset = divmod(address - _RAM, _BLOCK_BYTES)
            return memoryview(self._arrays[block])[offset // 4 :]
        device, alias, first = self._devices[address & ~0x3FFF], address >> 12 & 3, (address & 0xFFF) // 4

        def write(word, value):
            if alias:  # these addresses flip, set and clear bits
                old = device[first + word]
                value = (old ^ value, old | value, old & ~value)[alias - 1]
            device[first + word] = value

        return Registers(lambda word: device[first + word], write) if first or alias else device

    def _run(self, duration_us):
        end = self.now_us + duration_us
        while self.timer and self._timer_due_us < end:
            self._clock.tick(max(self.until_next_tick_us(), 0) * 1000)
            (period, callback), began = self.timer, self.now_us
            callback()
            self._timer_due_us = max(self._timer_due_us + period[0], began + 135)
            self.interrupt_lengths_us.append(self.now_us - began)
        self._clock.tick(max(end - self.now_us, 0) * 1000)

    def _write_watchdog(self, word, value):
        self.watchdog[word] = value
        if word == _WATCHDOG_LOAD:
            self.watchdog_runs_out_us = self.now_us + value / 2  # erratum RP2040-E1: it counts down twice a microsecond

    def _word_of(self, gpios):
        return sum((self.pins.levels[gpio] or 0) << place for place, gpio in enumerate(gpios))

    def _sample(self, adc_input):
        gpio = 26 + adc_input
        name = self._channels.get((gpio, None)) or self._channels.get((gpio, self._word_of(self.board.mux)), "")
        return self.front_end.counts(self.now_us, name)

    def _input_levels(self):
        return sum(self.front_end.is_high(self.now_us, name) << gpio for name, gpio in self.board.inputs.items())

    def _pin_moved(self, gpio, level):
        if name := self._names.get(gpio):
            self.drive(name, level is not None and level != (name in self.board.description.get("active_low", ())))
            if level:
                self.shift_register.rise(name, int(self.asserted.get("shift_data", False)))
        wired = (1 << self.board.cells) - 1
        shifted = self.shift_register.latched & wired if self.asserted.get("shift_enable") else 0
        self.bypassed = shifted | self._word_of(self.board.balance)

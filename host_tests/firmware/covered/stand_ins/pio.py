"""State machine 3 of an RP2040's PIO block, as the pico-sdk's `regs/pio.h` and the instruction set describe it.

It knows `jmp`, `jmp x--`, `mov pins` of null, `set pins` and `set x`, with one optional side-set pin.
"""

CONTROL, OUTPUTS, MEMORY = 0x000 // 4, 0x03C // 4, 0x048 // 4
DIVIDER, EXECUTION, INSTRUCTION, PINS = 0x110 // 4, 0x114 // 4, 0x120 // 4, 0x124 // 4
ENABLED = 1 << 3
_JUMP, _MOVE, _SET = 0, 5, 7


class Pio:
    def __init__(self, clock, hertz, on_change):
        self._hertz, self._on_change = hertz, on_change
        self._words = {CONTROL: 0, DIVIDER: 1 << 16, EXECUTION: 31 << 12, PINS: 5 << 26}
        self.memory, self.levels = [0] * 32, 0
        self._place = self._x = 0
        self._alarm = clock.create_alarm(self._step)

    def read(self, word):
        if word == INSTRUCTION:
            return self.memory[self._place]
        return self.levels if word == OUTPUTS else self._words.get(word, 0)

    def write(self, word, value):
        if word == INSTRUCTION:
            self._execute(value)
        elif MEMORY <= word < MEMORY + 32:
            self.memory[word - MEMORY] = value
        else:
            self._words[word] = value
            if word == CONTROL:
                self._await_step()

    def _await_step(self):
        if self._words[CONTROL] & ENABLED:
            self._alarm.schedule(self._words[DIVIDER] / 65536 / self._hertz() * 1e9)
        else:
            self._alarm.cancel()

    def _step(self):
        instruction, execution = self.memory[self._place], self._words[EXECUTION]
        self._place = execution >> 7 & 31 if self._place == execution >> 12 & 31 else (self._place + 1) % 32
        self._execute(instruction)
        self._await_step()

    def _execute(self, instruction):
        operation, target, data = instruction >> 13, instruction >> 5 & 7, instruction & 31
        pins = self._words[PINS]
        if (operation, target) == (_JUMP, 0):
            self._place = data
        elif (operation, target) == (_JUMP, 2):
            self._place = data if self._x else self._place
            self._x = (self._x - 1) % (1 << 32)
        elif (operation, target) == (_SET, 1):
            self._x = data
        elif (operation, target) == (_SET, 0):
            self._put(pins >> 5 & 31, pins >> 26 & 7, data)
        else:
            assert (operation, target, data & 7) == (_MOVE, 0, 3), hex(instruction)
            self._put(pins & 31, pins >> 20 & 63, -1 if data & 8 else 0)
        if instruction >> 12 & 1:
            assert self._words[EXECUTION] >> 30 & 1 and pins >> 29 == 2
            self._put(pins >> 10 & 31, 1, instruction >> 11)

    def _put(self, first, count, bits):
        changed = (self.levels ^ bits << first) & ((1 << count) - 1) << first
        self.levels ^= changed
        self._on_change(changed)

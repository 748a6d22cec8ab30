"""MicroPython's built-in modules on a `Pico`, as far as the firmware uses them."""

from types import ModuleType, SimpleNamespace

from cellwarden.cpython import const
from firmware.covered.stand_ins import pins


def module(name, **members):
    made = ModuleType(name)
    vars(made).update(members)
    return made


def built_in(pico):
    """Each module, by its name."""

    def add_program(program):
        program[2] = 32 - len(program[0]) // 2  # the pico-sdk takes the highest place that is free

    def top_of_heap(address, size):
        assert address == 0x20040000 - len(pico.top_of_heap.tobytes())
        return pico.top_of_heap.tobytes()[:size]

    machine = _machine(pico)
    return {
        "machine": machine,
        "umachine": machine,
        "micropython": module("micropython", const=const),
        "rp2": module("rp2", PIO=lambda number: SimpleNamespace(add_program=add_program)),
        "uctypes": module("uctypes", addressof=pico.address_of, bytes_at=top_of_heap),
    }


def _machine(pico):
    class Memory:
        def __getitem__(self, address):
            return pico.pointer(address)[0]

        def __setitem__(self, address, value):
            pico.pointer(address)[0] = value

    class Pin:
        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2
        board = SimpleNamespace()

        def __init__(self, gpio, mode=None, pull=None, *, value=None):
            self._line = 1 << gpio
            if value is not None:
                pico.pins.write_sio(pins.SET if value else pins.CLEAR, self._line)
            if mode is not None:
                pico.pins.write_sio(pins.ENABLE if mode == Pin.OUT else pins.DISABLE, self._line)
                pico.pins.write_bank(2 * gpio + 1, pins.SIO)  # this also ends any override

        def on(self):
            pico.pins.write_sio(pins.SET, self._line)

        def off(self):
            pico.pins.write_sio(pins.CLEAR, self._line)

    def start_watchdog(*, timeout):
        pico.pointer(0x40058004)[0] = timeout * 2000

    def freq(hertz=None):
        return pico.hertz if hertz is None else pico.set_hertz(hertz)

    def lightsleep(milliseconds):
        """The clocks stand still, and every pin stays as it is."""
        pico.while_asleep = SimpleNamespace(gates=pico.gates, bypassed=pico.bypassed, asserted=dict(pico.asserted))

    members = {"ADC": int, "Pin": Pin, "WDT": start_watchdog, "mem32": Memory(), "freq": freq}
    return module("machine", lightsleep=lightsleep, deepsleep=lambda *_: None, **members)

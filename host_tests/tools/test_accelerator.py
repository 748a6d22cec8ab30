"""The C loop does to the processor exactly what rp2040py's own loop does."""

import random

import pytest

from support.board import Bench

pytestmark = pytest.mark.rp2040
RAM, SIO = 0x20000000, 0xD0000000
EDGES = (0, 1, 31, 32, 33, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF, 0xFFFFFFFE)


@pytest.fixture(autouse=True)
def needs_the_accelerator():
    from cellwarden_tools.emulator.processor import accelerator

    if not accelerator():
        pytest.skip("the accelerator is turned off, or was not built: it needs a C compiler")


def state(mcu):
    return list(mcu.core.registers), mcu.core.apsr, mcu.core.pm, mcu.clock.nanos, bytes(mcu.sram[:4096])


class SideBySide:
    """Two processors, one in each loop."""

    def __init__(self, memory):
        from rp2040py.execute_batch import execute_batch
        from rp2040py.simulator import Simulator
        from rp2040py.utils.logging import ConsoleLogger, LogLevel

        from cellwarden_tools.emulator.processor import accelerator

        self._loops = []
        for loop in (accelerator(), lambda each: execute_batch(each, 1)):
            simulator = Simulator()
            simulator.rp2040.logger = ConsoleLogger(LogLevel.ERROR, False)
            simulator.rp2040.sram[:4096] = memory
            alarm = simulator.clock.create_alarm(lambda s=simulator: setattr(s, "stopped", True))
            self._loops.append((loop, simulator, alarm))

    def agree_on(self, opcode, registers, second=0, flags=0):
        states = []
        for loop, simulator, alarm in self._loops:
            mcu = simulator.rp2040
            for place, value in enumerate(registers):
                mcu.core.registers[place] = value
            mcu.core.apsr = flags
            mcu.write_uint16(registers[15], opcode)
            mcu.write_uint16(registers[15] + 2, second)
            simulator.stopped = False
            alarm.schedule(1)
            loop(simulator)
            states.append(state(mcu))
        return states[0] == states[1]


def test_every_opcode_gives_the_same_registers_flags_memory_and_time():
    pick = random.Random(1)
    processors = SideBySide(pick.randbytes(4096))
    # The 1024 data-processing opcodes depend most on their operands. svc and the sleeps would outlast their turn.
    opcodes = [*range(0xBE00), *range(0xC000, 0xDF00), *range(0xE000, 0xF800), *list(range(0x4000, 0x4400)) * 20]
    for opcode in opcodes:
        touches_memory = 0x5000 <= opcode < 0x9000 or 0xC000 <= opcode < 0xD000
        if touches_memory:
            registers = [pick.choice((RAM, RAM, 0)) + pick.choice((4, 4, 1)) * pick.randrange(256) for _ in range(13)]
        else:
            registers = [pick.choice((pick.choice(EDGES), pick.getrandbits(32), pick.randrange(40))) for _ in range(13)]
        registers += [RAM + 2048, pick.getrandbits(32), RAM + 1024 + 2 * pick.randrange(2)]
        second, flags = pick.getrandbits(16) | 0xD000, pick.getrandbits(4) << 28
        if touches_memory and opcode < 0x6000:  # two registers add up to the address: keep it off the peripherals
            registers[opcode >> 6 & 7] &= 0xFFF
        assert processors.agree_on(opcode, registers, second, flags), hex(opcode)


def test_the_divider_and_the_spin_locks_give_the_same_answers():
    pick, processors = random.Random(1), SideBySide(bytes(4096))
    load, store = 0x6808, 0x6008  # of r0, at the address in r1
    for step in range(5000):
        address = SIO + pick.choice((*range(0x60, 0x7C, 4), 0x100, 0x17C))
        registers = [pick.choice((pick.choice(EDGES), pick.getrandbits(32))), address, *[0] * 13, RAM]
        assert processors.agree_on(pick.choice((load, store)), registers), step


def test_a_boot_and_a_short_circuit_end_in_the_same_memory_at_the_same_cycle(monkeypatch):
    found = []
    for wanted in ("1", "0"):
        monkeypatch.setenv("CELLWARDEN_ACCELERATOR", wanted)
        bench = Bench("pico_5s", "S-8245BAB", seed=1).started()
        assert [gate for _, gate, _ in bench.run(5000, vini=0.6, vm=17)] == ["do"]
        found.append((state(bench.chip.mcu), bytes(bench.chip.mcu.sram), bench.rig.edges))
    assert found[0] == found[1]


def test_an_error_in_a_listener_reaches_the_caller():
    bench = Bench("pico_1s", "S-82A1AAC")
    bench.rig.on_edge = lambda name: 1 / 0
    with pytest.raises(ZeroDivisionError):
        bench.started()

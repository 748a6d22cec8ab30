"""A build on the emulated RP2040, and its REPL."""

import json

from cellwarden.board import Board
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.parts import own_family

XOSC_DORMANT, DORMANT_VALUE, WAKE_VALUE = 0x08, 0x636F6D61, 0x77616B65
SENDING_CONTROL = 0x90  # in USB's RAM, of the console's endpoint
STOP_TIMER = "from cellwarden import supervisor\nsupervisor.port._interrupt._lease.deinit()"

FILL_DISK = """
import os
try:
    for number in range(99):
        with open("filler%d" % number, "wb") as file:
            for _ in range(20):
                file.write(bytes(200))
except OSError:
    pass
"""
EMPTY_DISK = "import os\nfor name in os.listdir():\n if name.startswith('filler'): os.remove(name)\n"


def with_main(source):
    """The keyword with which a bench has this as its `main.py`."""
    return {"change_files": lambda files: files.update({"main.py": source.encode()})}


def has_planned(bench):
    """Whether it has worked a plan out since its start, and not only read one."""
    return bench.repl("print(cellwarden.supervisor.stored is not None)") == "True"


def has_radio():
    return b"CYW43" in find_image().read_bytes()


def with_own_led(name):
    """A Pico W's GPIO 25 is its radio's, so a test of the LED moves that to a pin which every Pico has free."""
    description = boards.load(name).description
    outputs = {output: 14 if gpio == 25 else gpio for output, gpio in description["outputs"].items()}
    return Board(description | {"outputs": outputs})


def nested(call, depth):
    """A program that makes this call from within so many others."""
    return f"def nested(depth):\n return nested(depth - 1) if depth > 1 else {call}\nnested({depth})"


def on_a_full_heap(call, free_bytes):
    """A program that makes this call while only about so many bytes of the heap are free. It needs no large gap."""
    return f"""
def on_a_full_heap():
    ballast, count = [[None] * 50 for _ in range(14)], 0
    for size in (4096, 512, 64, 1):
        try:
            while count < 700:
                ballast[count // 50][count % 50] = bytearray(size)
                count += 1
        except MemoryError:
            pass
    freed = count = 0
    while freed < {free_bytes} and ballast[count // 50][count % 50]:
        freed += len(ballast[count // 50][count % 50])
        ballast[count // 50][count % 50] = None
        count += 1
    try:
        {call}
    finally:
        for row in ballast:
            row.clear()
on_a_full_heap()"""


def split_the_heap(gap_bytes):
    """A program that splits the free heap into gaps of this size, as a user's own small objects may."""
    return f"""
import gc
def split_the_heap():
    pieces, count = [None] * 160, 0
    gc.collect()
    try:
        while True:
            pieces[count] = [None] * {gap_bytes // 4}
            count += 1
    except MemoryError:
        pass
    for place in range(count):
        pieces[place].clear()  # it keeps its first 16 bytes where they are
    return pieces
pins = split_the_heap()"""


def leave_free_blocks(chip, count):
    """Before the start, fill the flash up to about so many blocks. Filling all of it on the board would take long."""
    volume = chip.file_system()
    with volume.open("ballast", "wb") as file:
        file.write(bytes((volume.block_count - volume.used_block_count - count) * 4088))
    chip.install(volume)


class Watched:
    """A block of registers whose writes are shown to a listener first."""

    def __init__(self, block, listener):
        self._block, self._listener = block, listener

    def __getattr__(self, name):
        return getattr(self._block, name)

    def write_uint32_atomic(self, offset, value, alias):
        self._listener(offset, value)
        self._block.write_uint32_atomic(offset, value, alias)


class Bench:
    """Times are emulated microseconds."""

    def __init__(
        self,
        board,
        part,
        cells=None,
        overrides=None,
        *,
        inputs=None,
        change_files=None,
        seed=None,
        variant=None,
        flash_divider=None,
        chip=None,
        family=None,
    ):
        from cellwarden_tools.emulator.adc import RealisticAdc
        from cellwarden_tools.emulator.converter import USUAL
        from cellwarden_tools.emulator.rig import Rig

        board = boards.on_chip(boards.load(board) if isinstance(board, str) else board, chip)
        settings = own_family.settings(part, cells, overrides, family)
        files = build.tree(board, settings)
        if change_files:
            change_files(files)
        self.rig = Rig(
            board, files, None if seed is None else RealisticAdc(board, seed), variant or USUAL, flash_divider
        )
        self.chip = self.rig.chip
        self.rest = {"vini": 0, "vm": 0} | settings.family.INPUTS | {f"cell{n + 1}": 3.5 for n in range(settings.cells)}
        self.rig.set(self.rest | (inputs or {}))

    def started(self):
        self.rig.await_start()
        self.chip.run(1000)
        return self

    @property
    def gates(self):
        return self.rig.gates

    def run(self, microseconds, **inputs):
        """Set inputs and run. Gives the gates' edges meanwhile, as (time since then, gate, on)."""
        self.rig.set(inputs)
        mark = self.mark()
        self.chip.run(microseconds)
        return self.edges_since(mark)

    def mark(self):
        return self.chip.now_us

    def edges_since(self, mark, names=("co", "do")):
        return [(time - mark, name, on) for time, name, on in self.rig.edges if time >= mark and name in names]

    def pause(self, microseconds, **inputs):
        """Hold both of the tick's interrupts off, which no program can. Gives the edges meanwhile."""
        core = self.chip.mcu.core
        while core.ipsr:
            self.chip.run(1)
        timers, mask = core.enabled_interrupts & 0b1111, core.interrupt_nmi_mask
        core.enabled_interrupts, core.interrupt_nmi_mask = core.enabled_interrupts ^ timers, 0
        edges = self.run(microseconds, **inputs)
        core.enabled_interrupts, core.interrupt_nmi_mask = core.enabled_interrupts | timers, mask
        core.interrupts_updated, core.waiting = True, False
        self.chip.mcu.timer._check_interrupts()
        return edges

    def watch_clock(self, listener):
        """Have `listener` called whenever the board begins to stop or change its clocks. A dormant crystal wakes by
        itself after 50 ms, as if by a pin."""
        mcu = self.chip.mcu
        wake = self.chip.clock.create_alarm(lambda: mcu.xosc.write_uint32(XOSC_DORMANT, WAKE_VALUE))

        def clock_written(offset, value):
            listener()

        def crystal_written(offset, value):
            if (offset, value) == (XOSC_DORMANT, DORMANT_VALUE):
                listener()
                wake.schedule(50e6)

        mcu.peripherals[0x40008] = Watched(mcu.clocks, clock_written)
        mcu.peripherals[0x40024] = Watched(mcu.xosc, crystal_written)

    def stop_reading(self):
        """The host keeps USB open, and takes no more packets. Gives a function with which it goes on."""
        usb, offered = self.chip.mcu.usb_ctrl, []
        take = usb.dpram_updated

        def offer(offset, value):
            offered.append((offset, value)) if offset == SENDING_CONTROL else take(offset, value)

        def go_on():
            usb.dpram_updated = take
            for packet in offered[-1:]:
                take(*packet)

        usb.dpram_updated = offer
        return go_on

    def suspend_usb(self):
        """As a pulled cable or a sleeping host does: no more frames come, and the controller says so."""
        from rp2040py.peripherals.usb import SIE_SUSPENDED

        usb = self.chip.mcu.usb_ctrl
        self.chip.console._frame.cancel()
        usb._sie_status |= SIE_SUSPENDED
        usb._sie_status_updated()
        self.run(1000)
        usb._sie_status &= ~SIE_SUSPENDED  # the handler has cleared it by now, which rp2040py overlooks
        usb._sie_status_updated()

    def attach_load(self, on, off):
        """Inputs that follow DO, as those of a real load do."""
        self.rig.on_edge = lambda name: name == "do" and self.rig.set(on if self.gates[1] else off)
        self.rig.on_edge("do")

    def repl(self, source):
        return self.chip.execute("import cellwarden, machine, time\n" + source, 20e6).strip()

    def ask(self, expression):
        return json.loads(self.repl(f"import json, sys\njson.dump(({expression}).data, sys.stdout)"))

    def press_ctrl_c(self):
        self.chip.console.write(b"\x03")

    def soft_reset(self, meanwhile=lambda: None):
        self.repl("")
        self.chip.console.write(b"\x04")
        meanwhile()
        assert self.chip.run_until(lambda: b"raw REPL" in self.chip.console.received, 8e6)
        self.chip.console.received.clear()

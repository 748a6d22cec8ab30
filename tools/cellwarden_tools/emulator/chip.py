"""One emulated RP2040 running stock MicroPython, driven in emulated time."""

from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from types import SimpleNamespace

from littlefs import LittleFS, LittleFSError
from rp2040py.device.bootrom import BOOTROM_B1
from rp2040py.device.load_flash import load_uf2
from rp2040py.peripherals import reset
from rp2040py.simulator import Simulator
from rp2040py.utils.logging import ConsoleLogger, LogLevel

from cellwarden.board import layout
from cellwarden.chips import Rp2040
from cellwarden.ports.rp2 import port_layout
from cellwarden_tools.emulator import i2c, non_maskable
from cellwarden_tools.emulator.console import Console
from cellwarden_tools.emulator.flash_cache import FlashCache
from cellwarden_tools.emulator.flash_timing import FlashTiming
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.emulator.processor import accelerator, batch_runner
from cellwarden_tools.emulator.second_core import SecondCore
from cellwarden_tools.emulator.uart import Pl011
from cellwarden_tools.errors import UserError

_FLASH_START = 0x10000000
_BLOCK = 4096
_GEOMETRY = {"block_size": _BLOCK, "prog_size": 256, "read_size": 32, "cache_size": 1024}
_LOAD = 4 * port_layout.WATCHDOG_LOAD
_LAST_KEPT = 4 * (port_layout.WATCHDOG_SCRATCH + layout.KEPT_CHECK)  # the tick writes this one after the others


class Chip:
    """The microcontroller, its flash file system and its USB console.

    With a `flash_divider` of `flash_cache.py`, and the accelerator, code in the flash waits for each miss of the cache.
    """

    def __init__(self, files: Mapping[str, bytes] | None = None, flash_divider: int | None = None) -> None:
        self._image = find_image()
        self._simulator = Simulator()
        self.mcu = self._simulator.rp2040
        self.cache = FlashCache(self.mcu, flash_divider) if flash_divider and accelerator() else None
        self.flash = FlashTiming(self.mcu)
        self._run_batch = batch_runner(self._simulator, self.cache, self.flash)
        self.clock = self._simulator.clock
        self.mcu.logger = ConsoleLogger(LogLevel.ERROR)
        self.mcu.load_bootrom(BOOTROM_B1)
        load_uf2(str(self._image), self.mcu)
        self.mcu.core.pc = _FLASH_START
        self.mcu.watchdog.on_watchdog_trigger = self._watchdog_reset
        non_maskable.route(self.mcu)
        self._own_up_to_being_emulated()
        self.uarts = [Pl011(self.mcu, number) for number in range(2)]
        self.i2c_buses: list[i2c.Bus] = []
        controllers = [i2c.Controller(self.mcu, number, self.i2c_buses) for number in range(2)]
        bits = (reset.RESET_UART0, reset.RESET_UART1, reset.RESET_I2C0, reset.RESET_I2C1)
        self._obey_resets(dict(zip(bits, [*self.uarts, *controllers], strict=True)))
        self.second_core = SecondCore(self.mcu)
        self.console = Console(self.mcu.usb_ctrl)
        self.on_reset: Callable[[], None] = lambda: None
        self.is_in_reset = False
        self.watchdog_resets = 0
        self.on_scratch: Callable[[], None] = lambda: None
        self.on_feed: Callable[[], None] = lambda: None  # the end of a completed tick
        self._write_watchdog, self.mcu.watchdog.write_uint32 = (
            self.mcu.watchdog.write_uint32,
            self._watch_watchdog,
        )
        self._stop_alarm = self.clock.create_alarm(self.stop)
        if files is not None:
            self._write_files(files)

    @property
    def now_us(self) -> float:
        return float(self.clock.nanos) / 1000

    @property
    def scratch(self) -> list[int]:
        """The watchdog's scratch registers."""
        return list(self.mcu.watchdog.scratch_data)

    def run(self, duration_us: float, *watcher: Callable[[int], None]) -> None:
        """Run for this long, or until something calls `stop`. The accelerator takes a watcher: see `profile.py`."""
        self._stop_alarm.schedule(max(duration_us, 0) * 1000)
        self._simulator.stopped = False
        while not self._simulator.stopped:
            self._run_batch(*watcher)
            self.flash.check()
        self._stop_alarm.cancel()

    def stop(self) -> None:
        self._simulator.stopped = True

    def run_until(self, done: Callable[[], object], limit_us: float, step_us: float = 1000) -> bool:
        deadline = self.now_us + limit_us
        while not done() and self.now_us < deadline:
            self.run(step_us)
        return bool(done())

    def watch_dead_man(self, on_feed: Callable[[], None]) -> None:
        """From now on, have `on_feed` called whenever the tick feeds the dead-man."""
        pio, instruction = self.mcu.pio[1], 4 * (port_layout.PIO_DEAD_MAN + port_layout.DEAD_MAN_INSTRUCTION)

        def write(offset: int, value: int, alias: int) -> None:
            if (offset, value) == (instruction, port_layout.FEED):
                on_feed()
            pio.write_uint32_atomic(offset, value, alias)

        watched = SimpleNamespace(read_uint32=pio.read_uint32, write_uint32_atomic=write)
        self.mcu.peripherals[Rp2040.pio_address >> 12] = watched

    def file_system(self) -> LittleFS:
        """A copy of the board's files as they are in its flash now, read without the board's help."""
        start, blocks = _file_system_extent(self._image)
        volume = LittleFS(block_count=blocks, mount=False, **_GEOMETRY)
        volume.context.buffer[:] = self.mcu.flash[start : start + blocks * _BLOCK]
        volume.mount()
        return volume

    def read_file(self, name: str) -> bytes:
        volume = self.file_system()  # an open file does not keep its volume alive
        with volume.open(name, "rb") as file:
            return bytes(file.read())

    def install(self, volume: LittleFS) -> None:
        """Put these files in the flash, in place of the board's. It must not be running."""
        start, blocks = _file_system_extent(self._image)
        self.mcu.flash[start : start + blocks * _BLOCK] = bytes(volume.context.buffer)

    def power_cycle(self) -> None:
        self.mcu.enter_reset()
        self.mcu.watchdog.reset()
        self._leave_reset()

    def execute(self, source: str, limit_us: float = 5e6) -> str:
        """Run `source` in the raw REPL, without a soft reset, and return what it printed."""
        self.begin(source)
        return self.finish(limit_us)

    def begin(self, source: str) -> None:
        """Send `source` to the raw REPL and return as it starts to run."""
        if not self.run_until(lambda: self.console.connected, 5e6):
            raise UserError(f"{self._image} does not start a USB console: use a stock MicroPython image")
        self.console.write(b"\r\x03\x01")
        self._read_through(b"raw REPL; CTRL-B to exit\r\n>", 2e6)
        self.console.write(source.encode() + b"\x04")
        self._read_through(b"OK", 2e6)

    def finish(self, limit_us: float = 5e6) -> str:
        printed = self._read_through(b"\x04", limit_us)
        failure = self._read_through(b"\x04>", 1e6)
        if failure:
            raise RuntimeError(failure.decode(errors="replace"))
        return printed.decode(errors="replace").replace("\r\n", "\n")

    def _read_through(self, marker: bytes, limit_us: float) -> bytes:
        received = self.console.received
        if not self.run_until(lambda: marker in received, limit_us, 250):
            raise TimeoutError(f"the emulated board did not answer; it last said {bytes(received[-300:])!r}")
        before = bytes(received[: received.index(marker)])
        del received[: len(before) + len(marker)]
        return before

    def _own_up_to_being_emulated(self) -> None:
        """A real chip's PLATFORM register has its ASIC bit set. `selftest` goes by that."""
        registers = self.mcu.find_peripheral(Rp2040.identity_address)
        read, platform = registers.read_uint32, Rp2040.platform_address - Rp2040.identity_address
        registers.read_uint32 = lambda offset: 0 if offset == platform else read(offset)

    def _obey_resets(self, blocks: Mapping[int, Pl011 | i2c.Controller]) -> None:
        """The SDK resets a block as it opens or closes it. rp2040py only stores that request."""
        write = self.mcu.resets.write_uint32

        def write_and_reset(offset: int, value: int) -> None:
            write(offset, value)
            for bit, block in blocks.items():
                if offset == reset.RESET and value & bit:
                    block.reset()

        self.mcu.resets.write_uint32 = write_and_reset

    def _watch_watchdog(self, offset: int, value: int) -> None:
        self._write_watchdog(offset, value)
        if offset == _LAST_KEPT:
            self.on_scratch()
        elif offset == _LOAD:
            self.on_feed()

    def _watchdog_reset(self) -> None:
        self.watchdog_resets += 1
        self.mcu.enter_reset(from_watchdog=True)
        # The model's watchdog keeps counting through its own reset; the chip's does not.
        self.mcu.watchdog.write_uint32(0, 0)
        self._leave_reset()

    def _leave_reset(self) -> None:
        self.flash.is_busy, self.is_in_reset = False, True
        self.on_reset()
        self.is_in_reset = False
        self.mcu.leave_reset()

    def _write_files(self, files: Mapping[str, bytes]) -> None:
        blocks = _file_system_extent(self._image)[1]
        volume = LittleFS(block_count=blocks, **_GEOMETRY)
        try:
            for name, content in files.items():
                if "/" in name:
                    volume.makedirs(name.rpartition("/")[0], exist_ok=True)
                with volume.open(name, "wb") as file:
                    file.write(content)
        except LittleFSError as error:
            if error.code != LittleFSError.Error.LFS_ERR_NOSPC:
                raise
            raise UserError(
                f"the files do not fit the board's flash, which has {blocks * _BLOCK // 1024} kB for cellwarden's "
                "and the program's: leave some out"
            ) from None
        self.install(volume)


@cache
def _file_system_extent(image: Path) -> tuple[int, int]:
    """Where this build keeps its files: let it format a blank flash, and look."""
    chip = Chip()
    major, minor, blocks = map(
        int,
        chip.execute("import os,sys\nprint(*sys.implementation.version[:2], os.statvfs('/')[2])").split(),
    )
    if (major, minor) < (1, 26):
        raise UserError(f"{image} is MicroPython {major}.{minor}: use 1.26 or later (`make image`)")
    flash = chip.mcu.flash
    start = next(at for at in range(0, len(flash), _BLOCK) if flash[at + 8 : at + 16] == b"littlefs")
    return start, blocks

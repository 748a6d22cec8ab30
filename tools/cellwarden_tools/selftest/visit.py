"""One visit to a board: the firmware runs from its RAM, and afterwards the board restarts as it was."""

import json
from array import array
from base64 import b64encode
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellwarden import chips, table_layout
from cellwarden.board import Board, layout
from cellwarden.planning import new_sensing_array
from cellwarden.ports.kept_trips import KeptTrips
from cellwarden.ports.rp2 import port_layout
from cellwarden.settings import Settings
from cellwarden_tools.device import build
from cellwarden_tools.errors import UserError
from cellwarden_tools.link.connection import Connection, LinkLost
from cellwarden_tools.link.identify import identify, read_register
from cellwarden_tools.selftest import stand_ins
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.rewrite import for_micropython

_ON_BOARD = Path(__file__).with_name("on_board")
_PIECE_BYTES = 1536
_IS_SILICON = 2  # ASIC, in the PLATFORM register
_REVISION_SHIFT = 28
_STEPPINGS = {"rp2040": {1: "B0 or B1", 2: "B2"}, "rp2350": {2: "A2", 3: "A3", 8: "A4"}}
_ESP32_REVISION_BITS = ((0x0C, 15), (0x14, 20))  # in the eFuses: an offset and a bit, for revision 1 and for 2 or later
_INPUT_ENABLE = 1 << 6
_COMMON_MODULES = "__init__ chips board/__init__ engine_core supervisor starting ports/__init__ ports/kept_trips"
_PORT_MODULES = {
    "rp2": "ports/rp2/__init__ ports/rp2/tick ports/rp2/port",
    "esp32": "ports/esp32/__init__ ports/esp32/words ports/esp32/tick ports/esp32/port",
}
_REAL_RTC = 'getattr(machine, "_machine", machine).RTC()'  # the firmware's `machine` keeps others out of its memory
_WAIT_5_S = "import time\ntime.sleep(5)"
_READ_BOARD_FILE = """
try:
    with open("/board.json") as file:
        result = '"channels"' in file.read()
except (OSError, ValueError):
    result = False
"""
# On an RP2350 the input is off while the pin is pulled down, or erratum E9 could hold it high.
_FIND_ATTACHED = """
import machine, time
from machine import Pin
result = []
for gpio in gpios:
    pin = Pin(gpio, Pin.IN, Pin.PULL_UP)
    time.sleep_ms(1)
    rises = pin.value()
    pin = Pin(gpio, Pin.IN, Pin.PULL_DOWN)
    if pads:
        machine.mem32[pads + 4 * gpio] &= ~input_enable
    time.sleep_ms(1)
    if pads:
        machine.mem32[pads + 4 * gpio] |= input_enable
    if pin.value() or not rises:
        result.append(gpio)
    Pin(gpio, Pin.IN, None if is_analog else Pin.PULL_DOWN)
"""


class Visit:
    """Making one changes nothing on the board. Within its `with` block, the board's own protection is stopped."""

    def __init__(self, link: Connection) -> None:
        self.link = link
        self.identity = identity = identify(link)
        self.chip = chip = identity.chip
        self.has_front_end_firmware = bool(link.run(_READ_BOARD_FILE))
        self._probe = "probe_pico" if chip.port == "rp2" else "probe_esp32"
        if issubclass(chip, chips.Rp2040):
            self.is_emulated = not read_register(link, chip.platform_address) & _IS_SILICON
            revision = read_register(link, chip.identity_address) >> _REVISION_SHIFT
            self.stepping = _STEPPINGS[chip.name].get(revision, f"revision {revision}")
            self.has_radio = bool(link.run("import machine\nresult = hasattr(machine.Pin.board, 'WL_GPIO0')"))
        else:
            self.is_emulated = identity.architecture != chip.architecture
            bits = [read_register(link, chips.Esp32.efuse_address + at) >> bit & 1 for at, bit in _ESP32_REVISION_BITS]
            self.stepping, self.has_radio = ("revision 0", "revision 1", "revision 2 or later")[sum(bits)], False

    def __enter__(self) -> "Visit":
        self._own_trips = self._kept_bytes()
        try:
            # A front end shows at the analog pins. They come first: even a pull-up on a gate's pin can switch a FET.
            self._refuse_attached(stand_ins.analog_gpios(self.chip), is_analog=True)
            self.link.soft_reset()  # which frees what main.py holds
            self.link.execute((_ON_BOARD / "loader.py").read_text("utf-8"))
            self.link.execute(f"def restore():\n {self._giving_trips_back()}\nset_installed_firmware_aside()")
            self._refuse_attached(list(stand_ins.outputs(self.chip).values()), is_analog=False)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Without a link, the board restarts by itself: see `on_board/loader.py`."""
        with suppress(LinkLost):
            self.link.interrupt()
            stop = "if 'cellwarden.supervisor' in sys.modules: sys.modules['cellwarden.supervisor'].port.stop()"
            self.link.start(
                f"import machine, sys\ntry:\n {stop}\nfinally:\n {self._giving_trips_back()}\n machine.reset()"
            )

    def start_firmware(self) -> None:
        plan = stand_ins.plan(self.chip)
        self._send(self._modules(plan.scan.board, plan.settings))
        self.link.execute(f"import json, {self._probe}")  # this takes the most heap, so the arrays come after it
        self._send({"table": plan.table.tobytes(), "sensing": new_sensing_array(plan.result()).tobytes()})
        description = json.dumps(plan.scan.board.description)
        arrays = "b''.join(files.pop('/table')), b''.join(files.pop('/sensing'))"
        self.link.execute(f"{self._probe}.start(json.loads({description!r}), {arrays})")

    def call(self, function: str, *arguments: Any) -> Any:
        """Call a function of this chip's probe, or else of `probe.py`."""
        source = f"import __main__, probe, {self._probe} as own\n__main__.stay()\n"
        source += "result = (getattr(own, name, None) or getattr(probe, name))(*arguments)"
        return self.link.run(source, name=function, arguments=arguments)

    def stop_firmware(self) -> None:
        self.link.run("from cellwarden import supervisor\nsupervisor.port.stop()")

    def reset_by_watchdog(self) -> bool:
        """Whether the board then says that its watchdog has reset it."""
        # Ctrl-C is off meanwhile, so that connecting again cannot come before the reset.
        program = "import machine, micropython\nmicropython.kbd_intr(-1)\nprint('deaf')\nmachine.WDT(timeout=100)\n"
        self.link.start(program + _WAIT_5_S, first_words=b"deaf")
        self.link.reconnect()
        return bool(self.link.run("import machine\nresult = machine.reset_cause() == machine.WDT_RESET"))

    def kept_trips(self) -> KeptTrips:
        kept, size = self._kept_bytes(), layout.KEPT_SIZE * table_layout.WORD_BYTES
        return KeptTrips(array("I", kept[:size]) if len(kept) >= size else ())

    def _send(self, files: dict[str, bytes]) -> None:
        for name, content in files.items():
            for start in range(0, len(content), _PIECE_BYTES):
                self.link.execute(f"receive({'/' + name!r}, {b64encode(content[start : start + _PIECE_BYTES])!r})")

    def _modules(self, board: Board, settings: Settings) -> dict[str, bytes]:
        architecture = self.identity.architecture
        names = f"{_COMMON_MODULES} {_PORT_MODULES[self.chip.port]}".split()
        tree = build.tree(board, settings, architecture=architecture)
        files = {f"cellwarden/{name}.mpy": tree[f"lib/cellwarden/{name}.mpy"] for name in names}
        for name in ("probe", self._probe):
            text = for_micropython((_ON_BOARD / f"{name}.py").read_text("utf-8"))
            files[f"{name}.mpy"] = compile_text(text, name, architecture)
        return files

    def _refuse_attached(self, gpios: list[int], is_analog: bool) -> None:
        pads = getattr(self.chip, "pad_isolation_address", 0)
        if attached := self.link.run(
            _FIND_ATTACHED, gpios=gpios, is_analog=is_analog, pads=pads, input_enable=_INPUT_ENABLE
        ):
            raise UserError(
                f"something is attached to GPIO {', '.join(map(str, attached))}, which the self-test would drive: "
                "take the board out of its circuit, and try again"
            )

    def _scratch_addresses(self) -> list[int]:
        assert issubclass(self.chip, chips.Rp2040)
        first = self.chip.watchdog_address + port_layout.WATCHDOG_SCRATCH * table_layout.WORD_BYTES
        return [first + word * table_layout.WORD_BYTES for word in range(layout.KEPT_SIZE)]

    def _kept_bytes(self) -> bytes:
        """What the board keeps for a reset."""
        if self.chip.port == "esp32":
            return bytes(self.link.run(f"import machine\nresult = list({_REAL_RTC}.memory())"))
        source = "import machine\nresult = [machine.mem32[address] & 0xFFFFFFFF for address in addresses]"
        return array("I", self.link.run(source, addresses=self._scratch_addresses())).tobytes()

    def _giving_trips_back(self) -> str:
        """One line of code, which puts back what the board was keeping before the visit."""
        if self.chip.port == "esp32":
            return f"{_REAL_RTC}.memory({self._own_trips!r})"
        pairs = zip(self._scratch_addresses(), array("I", self._own_trips), strict=True)
        return "; ".join(f"machine.mem32[{address}] = {word}" for address, word in pairs)

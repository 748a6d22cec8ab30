"""The whole firmware on the emulator, with a user's own `main.py`, behind the members of `Protector`."""

from typing import TYPE_CHECKING, Any

from cellwarden.board import Board
from cellwarden.chips import Rp2040
from cellwarden.settings import Settings, units
from cellwarden_tools.api.power_path import USUAL_SHUNT
from cellwarden_tools.api.program import Program, read_program
from cellwarden_tools.api.protector import Protector, Quantity, microseconds
from cellwarden_tools.device import boards, build
from cellwarden_tools.emulator.image import find_image
from cellwarden_tools.parts import own_family

if TYPE_CHECKING:
    from cellwarden_tools.emulator.i2c import Device

_LOOK_US = 2000
_SUPPLY, _REFERENCE = 3.3, 3.0  # volts. A breadboard has only the first
_I2C_ADDRESSES = range(0x08, 0x78)


def rig_for(board: Board, settings: Settings, main: Program = None) -> Any:
    """The emulated board, not yet started."""
    own = build.tree(board, settings)
    files = own | read_program(main, own)
    find_image()
    from cellwarden_tools.emulator.rig import Rig

    return Rig(board, files)


class Uart:
    """The far end of one of the board's UARTs."""

    def __init__(self, uart: Any) -> None:
        self._uart, self._sent = uart, bytearray()
        uart.on_byte = self._sent.append

    @property
    def text(self) -> str:
        """All that the board has sent."""
        return self._sent.decode(errors="replace")

    @property
    def lines(self) -> list[str]:
        """The whole lines among that."""
        return self.text.replace("\r\n", "\n").split("\n")[:-1]

    def write(self, data: str | bytes) -> None:
        """Send to the board. The bytes arrive as time passes, once the program has opened the UART."""
        self._uart.send_to_board(data.encode() if isinstance(data, str) else data)


class EmulatedBoard(Protector):
    """`main` is the program's file or folder. `board` is a Pico board's name or path; else the smallest that fits.

    It begins as the gates come on, shortly before the program starts. The other arguments are `Protector`'s.
    """

    def __init__(
        self,
        part: str | None = None,
        cells: int | None = None,
        *,
        main: Program = None,
        board: str | None = None,
        initial: dict[str, Any] | None = None,
        fets: Quantity | None = None,
        family: own_family.Family = None,
        **overrides: Any,
    ) -> None:
        shunt = boards.load(board).shunt if board else USUAL_SHUNT
        settings = own_family.settings(part, cells, overrides, family, shunt)
        described = boards.load(board) if board else boards.smallest_for(settings)
        self._rig = rig = rig_for(described, settings, main)
        from cellwarden_tools.runtimes.rp2040 import Rp2040 as Runtime

        self.uarts = [Uart(uart) for uart in rig.chip.uarts]
        self.uart = self.uarts[0]
        super().__init__(settings, on=Runtime(settings, rig=rig), shunt=described.shunt, initial=initial, fets=fets)

    @property
    def console(self) -> str:
        """All that the board has printed to USB, tracebacks included."""
        return str(self._rig.chip.console.received.decode(errors="replace").replace("\r\n", "\n"))

    @property
    def files(self) -> dict[str, bytes]:
        """The files in the board's flash, by path. What a program has not yet flushed or closed is not there."""
        volume, files = self._rig.chip.file_system(), {}
        for folder, _, names in volume.walk("/"):
            for path in (f"{folder}/{name}".lstrip("/") for name in names):
                with volume.open(path, "rb") as file:
                    files[path] = file.read()
        return files

    def type(self, text: str) -> None:
        """Send keys to the console."""
        self._rig.chip.console.write(text.encode())

    def pin(self, gpio: int) -> bool | None:
        """Whether the board drives this GPIO high. None if it does not drive it."""
        return {"HIGH": True, "LOW": False}.get(self._gpio(gpio).value.name)

    def set_pin(self, gpio: int, level: bool) -> None:
        """Drive one of the program's inputs."""
        self._gpio(gpio).set_input_value(bool(level))

    def set_analog(self, gpio: int, volts: Quantity) -> None:
        """Put this voltage on an input of the ADC that the board leaves free."""
        if gpio not in Rp2040.adc_gpios:
            raise ValueError(f"the ADC's pins are GPIO 26 to 29, and not {gpio!r}")
        self._require_free(gpio)
        if not 0 <= (level := units.parse(volts, "V")) <= _SUPPLY:
            raise ValueError(f"a pin takes 0 to {_SUPPLY} V, and not {level:g} V")
        is_breadboard = self._rig.board.description.get("circuit") == "breadboard"
        self._rig.analog_pins[gpio] = level / (_SUPPLY if is_breadboard else _REFERENCE)

    def attach_i2c(self, address: int, device: "Device", *, sda: int, scl: int) -> None:
        """Wire a fake device to these two GPIOs. Its `write(data)` takes each message, and `read()` gives bytes."""
        if type(address) is not int or address not in _I2C_ADDRESSES:
            raise ValueError(f"an I2C address has seven bits, from 0x08 to 0x77, and is not {address!r}")
        self._require_free(sda)
        self._require_free(scl)
        self._rig.attach_i2c(address, device, sda, scl)

    def wait_for(self, condition: Any, timeout: Quantity = "3s") -> float:
        """Run until a text has been printed or sent on a UART, or until a function is true. Gives the seconds taken.

        Fails the test after `timeout`, and shows the console.
        """

        def is_met() -> bool:
            if callable(condition):
                return bool(condition())
            return any(condition in text for text in (self.console, *(uart.text for uart in self.uarts)))

        began, end = self.time, self.runtime.now + microseconds(timeout)
        while not is_met():
            if self.runtime.now >= end:
                raise AssertionError(f"{condition!r} did not come within {timeout}. The console has:\n{self.console}")
            self.advance_to(self.runtime.now + _LOOK_US)
        return round(self.time - began, 6)

    def _require_free(self, gpio: int) -> None:
        self._gpio(gpio)
        if use := next((name for name, taken in self._rig.board.pins() if taken == gpio), None):
            raise ValueError(f"{self._rig.board.name} uses GPIO {gpio} for {use}: take a pin that it leaves free")

    def _gpio(self, number: int) -> Any:
        if type(number) is not int or number not in Rp2040.gpios:
            raise ValueError(f"a Pico has GPIO 0 to 29, and not {number!r}")
        return self._rig.chip.mcu.gpio[number]

"""A board's description: its pins, scaling and polarity. `docs/boards.md` gives the format."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from cellwarden.chips import Chip

FORMAT = 1
LOWEST_SUPPLY = 2.4  # the volts that a board needs if it runs from its cell


def whole_characters(text: str) -> str:
    """JSON escapes a character such as an emoji as two halves, which MicroPython's `json` leaves apart. Join them."""
    before = 0
    for code in map(ord, text):  # one call that went through it all would hold an ESP32's tick up for milliseconds
        if 0xD800 <= before < 0xDC00 <= code < 0xE000:
            text = text.replace(chr(before) + chr(code), chr(0x10000 + (before - 0xD800 << 10) + code - 0xDC00))
        before = code
    return text


class Board:
    """Read a description that `checks.check` has passed. `chip` is a record of `chips.py`, or the port's usual one."""

    def __init__(self, description: "dict[str, Any]", chip: "type[Chip] | None" = None) -> None:
        self.description = description
        self.name = whole_characters(description["name"])
        self.port: str = description["port"]
        if not chip:
            from cellwarden.chips import usual

            chip = usual(self.port)
        self.chip = chip
        if self.chip.port != self.port:
            raise ValueError("it is for %s, and this is %s" % (self.port, self.chip.port))
        self.rails = self.chip.adc_rails
        self.made_up: bool = description.get("made_up_inputs", False)
        self.channels: dict[str, dict[str, Any]] = description.get("channels", {})
        self.cells = sum(name.startswith("cell") for name in self.channels)
        self.outputs: dict[str, int] = description.get("outputs", {})
        if "spare_outputs" in description:
            self.outputs = dict(self.outputs, **description["spare_outputs"])
        self.inputs: dict[str, int] = description.get("inputs", {})
        self.mux: list[int] = description.get("mux", [])
        self.balance: list[int] = description.get("balance", [])
        self.led_note = ""  # why it lacks the LED that it describes
        self.shunt: float | None = description.get("shunt_ohm")
        # What its rating makes across its shunt. Without both, it has no guard.
        self.rated_volts: float = 0 if self.made_up else (self.shunt or 0) * description.get("rated_a", 0)

    def pins(self) -> "list[tuple[str, int]]":
        """Each use of a GPIO: its name in the description, and the GPIO."""
        pins = list(self.outputs.items()) + list(self.inputs.items())
        pins += [("mux", gpio) for gpio in self.mux] + [("balance", gpio) for gpio in self.balance]
        return pins + [(name, channel["gpio"]) for name, channel in self.channels.items()]

    def line(self, gpio: int) -> int:
        """A GPIO's bit in the words of pin levels. The ESP32 has more GPIOs than a word has bits."""
        if self.port == "rp2":
            return 1 << gpio
        inputs = sorted(self.inputs.values())
        return 1 << (inputs if gpio in inputs else self.plain_outputs()).index(gpio)

    def plain_outputs(self) -> "list[int]":
        """The GPIOs that simply follow the word of pin levels."""
        special = ("co", "do", "heartbeat", "shift_data", "shift_clock", "shift_latch", "shift_enable")
        return self.balance + self.mux + sorted(gpio for name, gpio in self.outputs.items() if name not in special)

    def inverted_lines(self) -> int:
        plain = self.plain_outputs()
        lines = 0
        for name, gpio in self.outputs.items():
            if gpio in plain and self.idle_level(name) ^ (name == "power_hold"):  # the engine asks for power *off*
                lines |= self.line(gpio)
        return lines

    def idle_level(self, output: str) -> int:
        """The pin's level when the output is not asserted; for a gate, when its FET is off."""
        if output == "fuse":
            return int(self.description["fuse_idle"] == "high")
        return int(output in self.description.get("active_low", ()))

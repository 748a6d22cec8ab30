"""The words that `tick.py` runs on, and the ADC's factory calibration. The registers are ESP-IDF's."""

from array import array

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.chips import Esp32, UnsupportedChip
from cellwarden.ports.esp32 import port_layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable

    from cellwarden.board import Board

# How many readings are averaged, as a power of two. The current has the shortest delays to keep.
CURRENT_BITS, SCANNED_BITS, EVERY_TICK_BITS = 2, 3, 4
# The calibration's fields in the eFuses: the offset of the register, the lowest bit, and the number of bits.
_HAS_TWO_POINTS, _REFERENCE = (0x0C, 14, 1), (0x10, 8, 5)
_ADC1_LOW, _ADC1_HIGH, _ADC2_LOW, _ADC2_HIGH = (0x84, 0, 7), (0x84, 7, 9), (0x84, 16, 7), (0x84, 23, 9)
_REFERENCE_SIGN, _REFERENCE_STEP_MV = 16, 7


def calibration(read: "Callable[[int], int]") -> "tuple[float, float]":
    """Millivolts at 11 dB for a raw reading of 0, and for each further one. `read` gives a register.

    This is the line that ESP-IDF fits. Its table for readings over 2880 is left out: within a board's range, it
    differs from the line by less than 15 mV, and only above 2.25 V.
    """

    def unsigned(field: "tuple[int, int, int]") -> int:
        offset, lowest_bit, bits = field
        return read(Esp32.efuse_address + offset) >> lowest_bit & (1 << bits) - 1

    def signed(field: "tuple[int, int, int]") -> int:
        sign = 1 << field[-1] - 1
        return (unsigned(field) ^ sign) - sign

    if all(unsigned(field) for field in (_HAS_TWO_POINTS, _ADC1_LOW, _ADC1_HIGH, _ADC2_LOW, _ADC2_HIGH)):
        # The readings at 150 and 850 mV without attenuation, in steps of four from their typical values.
        low, high = 278 + 4 * signed(_ADC1_LOW), 3265 + 4 * signed(_ADC1_HIGH)
        slope = (850 - 150) / (high - low)
        return round(850 - slope * high) + 54, slope * 224310 / 65536  # with ESP-IDF's offset and scale for 11 dB
    reference = unsigned(_REFERENCE)
    if not reference:
        raise UnsupportedChip(
            "this ESP32 has no ADC calibration in its eFuses, so it cannot measure a cell: use a newer one"
        )
    steps = _REFERENCE_SIGN - reference if reference & _REFERENCE_SIGN else reference
    return 142, (1100 + steps * _REFERENCE_STEP_MV) * 3 / (layout.FULL_SCALE + 1)


def pad_bit(gpio: int) -> int:
    return 1 << port_layout.FIRST_PAD_PLACE + Esp32.adc_gpios.index(gpio)


def build(board: "Board", sensing: "array[int]", table: "array[int]", read: "Callable[[int], int]") -> "array[int]":
    """All but the sensing array's address. `read` gives a register. The outputs must have been set up."""
    # A list would double its size as it grows, and the heap may have no gap for that.
    port = array("i", [0] * (port_layout.PORT_FILTERS + sensing[layout.SENSING_PINS]))
    port[port_layout.PORT_ADC_ADDRESS], port[port_layout.PORT_GPIO_ADDRESS] = Esp32.adc_address, Esp32.gpio_address
    port[port_layout.PORT_BY_SOFTWARE] = port_layout.PAD_BY_SOFTWARE | port_layout.START_BY_SOFTWARE
    at_zero_mv, step_mv = calibration(read)
    sixteenths_per_mv = layout.SIXTEENTHS / Esp32.millivolts_per_count
    port[port_layout.PORT_SIXTEENTHS_AT_ZERO] = round(at_zero_mv * sixteenths_per_mv)
    port[port_layout.PORT_SIXTEENTHS_AT_FULL_SCALE] = round(step_mv * (layout.FULL_SCALE + 1) * sixteenths_per_mv)
    port[port_layout.PORT_UNLOADED_STALL_LIMIT_US] = port_layout.LOADED_STALL_LIMIT_US
    if "stall_s" in board.description and not table[table_layout.FUSE_TIMERS]:
        # Unwatched time must not count towards a fuse.
        port[port_layout.PORT_UNLOADED_STALL_LIMIT_US] = round(board.description["stall_s"] * 1e6)
    for slot in range(sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_PINS], layout.SLOT_SIZE):
        port[port_layout.PORT_FILTERS + slot + port_layout.FILTER_PAD_BIT] = pad_bit(sensing[slot + layout.SLOT_GPIO])
        port[port_layout.PORT_FILTERS + slot + port_layout.FILTER_SHIFT] = _filter_bits(sensing, slot)
        if sensing[slot + layout.SLOT_ENGINE_INPUT] == engine.VINI:
            port[port_layout.PORT_VINI_SLOT] = slot
    _append_outputs(port, board, read)

    port[port_layout.PORT_INPUTS] = len(port)
    pin = sensing[layout.SENSING_PINS]
    while sensing[pin + layout.PIN_LINE]:
        bank, place = divmod(sensing[pin + layout.PIN_GPIO], 32)
        port.extend(array("i", [sensing[pin + layout.PIN_LINE], port_layout.READ_WORDS[bank], 1 << place]))
        pin += layout.PIN_SIZE
    port.append(0)
    return port


def _append_outputs(port: "array[int]", board: "Board", read: "Callable[[int], int]") -> None:
    port[port_layout.PORT_OUTPUTS] = len(port)
    for gpio in [board.outputs.get(name) for name in ("do", "co", "heartbeat")] + board.plain_outputs():
        bank, place = divmod(gpio or 0, 32)
        route_word = port_layout.FIRST_ROUTE_WORD + (gpio or 0)
        route = read(Esp32.gpio_address + route_word * table_layout.WORD_BYTES)
        port.extend(array("i", [port_layout.SET_WORDS[bank], 0 if gpio is None else 1 << place, route_word, route]))
    port.append(0)
    if "heartbeat" in board.outputs:
        port[port_layout.PORT_HEARTBEAT_BIT] = port_layout.BIT_HEARTBEAT
    port[port_layout.PORT_INVERTED_PINS] = board.inverted_lines() << port_layout.FIRST_PLAIN_PLACE
    for gate, bit in (("do", port_layout.BIT_DO), ("co", port_layout.BIT_CO)):
        if board.idle_level(gate):
            port[port_layout.PORT_INVERTED_PINS] |= bit
    if "fault" in board.outputs:  # `ports.rest` has lit it
        port[port_layout.PORT_PIN_LEVELS] = board.line(board.outputs["fault"]) << port_layout.FIRST_PLAIN_PLACE


def _filter_bits(sensing: "array[int]", slot: int) -> int:
    if slot == sensing[layout.SENSING_THERMISTOR_SLOT]:  # it is read twice a second
        return 0
    if slot == sensing[layout.SENSING_CURRENT_SLOT]:
        return CURRENT_BITS
    if slot in (sensing[layout.SENSING_SECOND_SLOT], sensing[slot + layout.SLOT_NEXT]):  # or it is alone in the scan
        return EVERY_TICK_BITS
    return SCANNED_BITS

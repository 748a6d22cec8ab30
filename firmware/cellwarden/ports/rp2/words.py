"""The port's words in the sensing array, as far as a board and its chip decide them. They are part of the plan."""

from array import array

from cellwarden import engine, table_layout
from cellwarden.board import layout
from cellwarden.ports import rp2
from cellwarden.ports.rp2 import port_layout
from cellwarden.rules import spare_bit

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board


def append(sensing: "array[int]", board: "Board", spare_outputs: "tuple[str, ...]", senses_on_vm: bool) -> None:
    chip = rp2.chip_of(board)
    for slot in range(sensing[layout.SENSING_CURRENT_SLOT], sensing[layout.SENSING_PINS], layout.SLOT_SIZE):
        adc_input = chip.adc_gpios.index(sensing[slot + layout.SLOT_GPIO])
        sensing[slot + layout.SLOT_ADC_SELECT] = port_layout.ENABLE_ADC | adc_input << port_layout.INPUT_SHIFT
    sensing[layout.SENSING_STALL_LIMIT_US] = port_layout.LONGEST_PAUSE_US
    sensing[layout.SENSING_PORT] = len(sensing)

    port = [0] * port_layout.PORT_SIZE
    port[port_layout.PORT_ADC_SELECT_CURRENT] = sensing[sensing[layout.SENSING_CURRENT_SLOT] + layout.SLOT_ADC_SELECT]
    port[port_layout.PORT_SENSES_ON_VM] = int(senses_on_vm)
    port[port_layout.PORT_SPARE_OUTPUTS] = len(spare_outputs)
    pin = sensing[layout.SENSING_PINS]
    while sensing[pin + layout.PIN_LINE]:
        port[port_layout.PORT_INPUT_LINES] |= sensing[pin + layout.PIN_LINE] & ~layout.SHORT_CUT_LINE
        pin += layout.PIN_SIZE
    _add_registers(port, board)
    _add_gates(port, board)
    _add_plain_outputs(port, board, spare_outputs)
    sensing.extend(array("i", port))
    for place, name in enumerate(spare_outputs):
        address, on, off = rp2.pad(board, name)
        sensing.extend(array("i", [spare_bit(place), address, on, off, board.line(board.outputs[name])]))
    sensing.append(0)


def _add_registers(port: "list[int]", board: "Board") -> None:
    chip = rp2.chip_of(board)
    port[port_layout.PORT_ADC_ADDRESS] = chip.adc_address
    port[port_layout.PORT_ADC_POLLS] = rp2.adc_polls(chip.clock_hz)
    port[port_layout.PORT_CLOCK_ADDRESS] = chip.microseconds_address
    port[port_layout.PORT_WATCHDOG_ADDRESS] = chip.watchdog_address
    port[port_layout.PORT_WATCHDOG_COUNTS] = port_layout.TIMEOUT_MS * 1000 * chip.watchdog_counts_per_us
    port[port_layout.PORT_PIO_ADDRESS] = chip.pio_address
    port[port_layout.PORT_DEAD_MAN_ADDRESS] = chip.pio_address + port_layout.PIO_DEAD_MAN * table_layout.WORD_BYTES
    port[port_layout.PORT_FIRST_PAD_ADDRESS] = rp2.pad_address(chip, 0)
    port[port_layout.PORT_SIO_ADDRESS] = chip.sio_address - (1 << 32)  # the array's words are signed
    (
        port[port_layout.PORT_SIO_SET_WORD],
        port[port_layout.PORT_SIO_CLEAR_WORD],
        port[port_layout.PORT_SIO_TOGGLE_WORD],
        port[port_layout.PORT_SIO_ENABLED_WORD],
        port[port_layout.PORT_SIO_ENABLE_WORD],
    ) = chip.sio_words


def _add_gates(port: "list[int]", board: "Board") -> None:
    port[port_layout.PORT_GATES_OFF] = engine.BOTH_GATES
    for first_word, gate in ((port_layout.PORT_CO_PAD_ADDRESS, "co"), (port_layout.PORT_DO_PAD_ADDRESS, "do")):
        address, on, off = rp2.pad(board, gate)
        for place, word in enumerate((address, on, off, off)):
            port[first_word + place] = word
        port[port_layout.PORT_GATE_LINES] |= board.line(board.outputs[gate])


def _add_plain_outputs(port: "list[int]", board: "Board", spare_outputs: "tuple[str, ...]") -> None:
    lines = {name: board.line(gpio) for name, gpio in board.outputs.items()}
    plain_lines = sum(board.line(gpio) for gpio in board.plain_outputs())
    port[port_layout.PORT_OUTPUT_LINES] = plain_lines
    port[port_layout.PORT_INVERTED_LINES] = board.inverted_lines()
    port[port_layout.PORT_PLAIN_PAD_LINES] = plain_lines & ~sum(lines[name] for name in spare_outputs)
    if "shift_data" in lines:
        # Nothing asserts the enable pin, so the tick is told that its enabling level is its level at rest.
        port[port_layout.PORT_OUTPUT_LINES] |= lines["shift_enable"]
        port[port_layout.PORT_INVERTED_LINES] |= 0 if board.idle_level("shift_enable") else lines["shift_enable"]
        port[port_layout.PORT_PLAIN_PAD_LINES] |= sum(line for name, line in lines.items() if name.startswith("shift_"))
        port[port_layout.PORT_SHIFT_DATA_LINE] = lines["shift_data"]
        port[port_layout.PORT_SHIFT_CLOCK_LINE] = lines["shift_clock"]
        port[port_layout.PORT_SHIFT_LATCH_LINE] = lines["shift_latch"]
        port[port_layout.PORT_LAST_CELL_BIT] = 1 << board.cells - 1

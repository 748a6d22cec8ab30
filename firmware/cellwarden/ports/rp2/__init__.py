"""The port for the RP2040 and the RP2350. Begin with `tick.py`. This is what its plan and its start both need."""

from cellwarden import table_layout
from cellwarden.ports.rp2 import port_layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from cellwarden.board import Board
    from cellwarden.chips import Rp2040


def chip_of(board: "Board") -> "type[Rp2040]":
    return board.chip  # type: ignore[return-value]


def pad_address(chip: "type[Rp2040]", gpio: int) -> int:
    return chip.gpio_bank_address + gpio * port_layout.GPIO_BYTES + table_layout.WORD_BYTES


def pad(board: "Board", output: str) -> "tuple[int, int, int]":
    """An output's control register; the value with which the dead-man drives it; and the one that forces it to rest."""
    chip = chip_of(board)
    if board.idle_level(output):
        on, off = port_layout.INVERT, port_layout.FORCE_HIGH
    else:
        on, off = port_layout.FOLLOW, port_layout.FORCE_LOW
    always_an_output = port_layout.DRIVEN_BY_PIO1 | port_layout.FORCE_HIGH << chip.enable_override_shift
    return (
        pad_address(chip, board.outputs[output]),
        always_an_output | on << chip.output_override_shift,
        always_an_output | off << chip.output_override_shift,
    )


def adc_polls(clock_hz: int) -> int:
    """So many polls of the ADC take about 80 us, where a conversion takes 2."""
    return clock_hz // 250_000

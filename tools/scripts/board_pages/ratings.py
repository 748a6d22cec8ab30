"""The currents that a reference board is made for."""

from cellwarden.board import Board
from cellwarden_tools.api.power_path import SHORT_OHMS

CONTINUOUS_AMPERES = 10  # half of the shunt's watts, and two thirds of the fuse's amperes
FULL_CELL_VOLTS, LEAST_CELL_OHMS, MOST_HENRIES = 4.2, 0.015, 2e-6
LATEST_CUT_US = 689  # the end of the S-82A1AAH's window, which is the latest of any listed part
_PATH_OHMS = 0.006  # the fuse and the FETs, at the least


def fault_amperes(board: Board) -> int:
    """An upper bound for a hard short of full cells, to the next ten amperes."""
    ohms = board.cells * LEAST_CELL_OHMS + (board.shunt or 0.005) + _PATH_OHMS + SHORT_OHMS
    return int(board.cells * FULL_CELL_VOLTS / ohms // 10 * 10 + 10)


def summary(board: Board) -> str:
    amperes = board.description.get("rated_a", CONTINUOUS_AMPERES)
    return (
        f"It carries {amperes} A continuously, by its parts' ratings; heat was not simulated. "
        f"It cuts a fault of up to {fault_amperes(board)} A: a hard short of full cells of at least "
        f"{LEAST_CELL_OHMS * 1000:g} mΩ each, through at most {MOST_HENRIES * 1e6:g} µH of wiring, "
        f"cut within {LATEST_CUT_US} µs. "
        "The firmware keeps to [the board's own limits](../../docs/safety.md#the-boards-own-limits)."
    )

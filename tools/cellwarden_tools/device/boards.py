"""Find and read board descriptions."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import cellwarden_boards

from cellwarden import chips
from cellwarden.board import Board
from cellwarden.board.board_rules import rules_for
from cellwarden.board.checks import check
from cellwarden.settings import Settings
from cellwarden_tools.errors import UserError, in_words
from cellwarden_tools.files.text import read_text

FOLDER = Path(cellwarden_boards.__file__).parent


def names() -> list[str]:
    return sorted(path.parent.name for path in FOLDER.glob("*/board.json"))


def load(name: str) -> Board:
    """A reference board by its name, or a user's own by the path of its file or folder."""
    path = FOLDER / name if name in names() else Path(name)
    if path.is_dir():
        path /= "board.json"
    if not path.is_file():
        raise UserError(f"unknown board {name!r}: give one of {', '.join(names())}, or a board file's path")
    text = read_text(path)
    try:
        description = json.loads(text, object_pairs_hook=_without_repeats)
        description = _with_its_base(description)
        check(description)
    except json.JSONDecodeError as error:
        raise UserError(f"{path} is not valid JSON: {error}") from None
    except (OSError, ValueError, RecursionError) as error:
        raise UserError(f"{path}: {in_words(error)}") from None
    return Board(description)


def _with_its_base(description: Any) -> Any:
    """A file with a `base` gives only the keys that it adds to that reference board, or replaces."""
    if not (isinstance(description, dict) and "base" in description):
        return description
    base = description.pop("base")
    if base not in names():
        raise ValueError(f"base: give one of {', '.join(names())}")
    inherited, shunt = load(base).description, description.get("shunt_ohm")
    if "rated_a" in inherited and isinstance(shunt, int | float) and shunt > inherited["shunt_ohm"]:
        inherited["rated_a"] *= (inherited["shunt_ohm"] / shunt) ** 0.5  # the same watts in the shunt
    return inherited | description


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if key in entries:
            raise ValueError(f"{key}: it is given twice")
        entries[key] = value
    return entries


def smallest_for(settings: Settings) -> Board:
    """The smallest Pico board that can stand in for this part."""
    for name in ("pico_1s", "pico_5s", "pico_10s"):
        board = _with_spare_outputs(load(name), settings.family.SPARE_OUTPUTS)
        try:
            rules_for(board, settings)
        except ValueError as error:
            if name == "pico_10s" or (name == "pico_5s" and settings.cells <= 5):
                raise UserError(f"{error}. Give your own board with --board, or use --on cpython") from None
        else:
            break
    return board


def without_its_guard(board: Board) -> Board:
    """The board as a mere carrier for its part: with no rating, it has no limits of its own."""
    return Board({key: value for key, value in board.description.items() if key != "rated_a"}, board.chip)


def _with_spare_outputs(board: Board, spares: tuple[str, ...]) -> Board:
    """The board with these on its first free GPIOs, if it has enough of those in a row."""
    for first in range(23 - len(spares) + 1) if spares else ():
        description = board.description | {"spare_outputs": {name: first + at for at, name in enumerate(spares)}}
        with suppress(ValueError):
            check(description)
            return Board(description)
    return board


def on_chip(board: Board, name: str | None) -> Board:
    """The board with the chip of this name, as `--chip` gives it. Without a name, the board as it is."""
    if name is None:
        return board
    fitting = {chip.name: chip for chip in chips.ALL if chip.port == board.port}
    if name.lower() not in fitting:
        raise UserError(f"--chip {name}: {board.name} runs on {' or '.join(fitting)}")
    return Board(board.description, fitting[name.lower()])

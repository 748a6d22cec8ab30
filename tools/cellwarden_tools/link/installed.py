"""What `flash` finds on a board: its settings, the shunt that those were for, and the calibration that still holds."""

import json
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from cellwarden.board import Board, store
from cellwarden.board.checks import check
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.errors import UserError
from cellwarden_tools.link.carry_over import Request, listed

Reader = Callable[[str], bytes]  # gives a file of the board, or no bytes if there is none


@dataclass
class Installed:
    settings: Settings | None = None
    shunt: float | None = None
    calibration: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    loses_something: bool = False  # the settings file holds more than can be carried over

    def lose(self, note: str) -> None:
        self.notes.append(note)
        self.loses_something = True


def read(file: Reader, board: Board, request: Request) -> Installed:
    """`board` is the one to be flashed. Raises UserError if overrides would be lost unasked."""
    found = Installed()
    if not (data := file("/settings.json")):
        return found
    try:
        stored = store.decode(data)
    except ValueError as error:
        found.lose(f"no override and no calibration was carried over: {error}")
        return found
    before = _board_named(stored["board"], file, board)
    found.shunt = (before or board).shunt
    try:
        found.settings = _settings(stored, request, found.shunt)
    except ValueError as error:
        if stored["overrides"] and not request.fresh:
            # The family file on the board is code, which is not run here. So nothing tells what they tightened.
            remedy = "give its file with --family, or " if file("/own_family.py") else ""
            raise UserError(
                f"the overrides stored for the {stored['part']} ({listed(store.given(stored))}) do not fit "
                f"what is to be flashed ({error}): {remedy}give --fresh to drop them"
            ) from None
        found.lose(f"no override was carried over: {error}")
    for name, pair in stored["calibration"].items():
        if before and _input(before, name) == _input(board, name):
            with suppress(ValueError):
                store.check_calibration({name: pair}, board.channels)
                found.calibration[name] = pair
    if dropped := sorted(stored["calibration"].keys() - found.calibration.keys()):
        found.lose(f"the calibration of {', '.join(dropped)} was dropped: it was made for another pin or scaling")
    if found.calibration:
        found.notes.append("the rest of the calibration was kept" if dropped else "the calibration was kept")
    return found


def _board_named(name: str, file: Reader, board: Board) -> Board | None:
    """The board that the settings were stored for. Its file may since have been lost, or replaced by hand."""
    with suppress(ValueError, RecursionError):
        check(description := json.loads(file("/board.json")))
        if (found := Board(description)).name == name:
            return found
    return board if board.name == name else boards.load(name) if name in boards.names() else None


def _settings(stored: dict[str, Any], request: Request, shunt: float | None) -> Settings:
    """Amperes may make no sense on the shunt of a file that was copied by hand. `flash` can mend that."""
    given = stored["part"], stored.get("cells"), store.given(stored), request.family
    try:
        return Settings(*given, shunt, stored=stored["overrides"])
    except ValueError:
        return Settings(*given, request.shunt, stored=stored["overrides"])


def _input(board: Board, name: str) -> list[object]:
    """All that a channel's calibration depends on."""
    channel = board.channels.get(name, {})
    lines = board.mux if "mux" in channel else None
    return [lines, *(channel.get(key) for key in ("gpio", "mux", "volts_at_zero", "volts_per_count"))]

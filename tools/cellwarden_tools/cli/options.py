"""The options that several commands share."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Context, Option

from cellwarden.board import Board
from cellwarden.settings import Settings, units
from cellwarden_tools.cli import output
from cellwarden_tools.datasheets.corners import CORNERS
from cellwarden_tools.datasheets.limits import celsius
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family


def _log_the_conversation(context: Context, asked: bool) -> bool:
    """Until the command ends."""
    log = logging.getLogger("cellwarden_tools.link")
    if asked and not log.handlers:
        log.addHandler(handler := logging.StreamHandler())
        log.setLevel(logging.DEBUG)
        context.call_on_close(lambda: log.removeHandler(handler))
        context.call_on_close(lambda: log.setLevel(logging.NOTSET))
    return asked


Verbose = Annotated[
    bool, Option("--verbose", callback=_log_the_conversation, help="Log what is said to a board, and its answers.")
]
Part = Annotated[str | None, Option("--part", metavar="NAME", help="A part, such as S-82A1AAB.")]
Family = Annotated[Path | None, Option("--family", metavar="FILE.py", help="Your own family's file.")]
Families = Annotated[
    list[str] | None,
    Option("--family", metavar="NAME|FILE.py", help="Only this family, such as DW01A; or add your own family's file."),
]
Maker = Annotated[str | None, Option("--maker", metavar="NAME", help="Only this maker's parts, such as ABLIC.")]
Cells = Annotated[int | None, Option("--cells", metavar="N", help="The number of cells.")]
Overrides = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="Override a setting, as in vcu=4.25V.")
]
BoardName = Annotated[str, Option("--board", metavar="BOARD", help="A board's name, or the path of its file.")]
EmulatedBoard = Annotated[
    str | None, Option("--board", metavar="BOARD", help="With --on rp2040; else the smallest that fits.")
]
Port = Annotated[
    str | None,
    Option("--port", metavar="PORT", help="A serial port or socket:// address; else the one USB board."),
]
On = Annotated[
    str, Option("--on", metavar="RUNTIME", help="cpython, micropython or rp2040; auto is the best one here.")
]
Shunt = Annotated[
    str | None,
    Option("--shunt", metavar="R", help="For levels in amperes: the shunt, or both FETs if the part senses there."),
]
Main = Annotated[
    Path | None,
    Option("--main", metavar="PATH", help="The emulated board's main.py, or a folder with that and its other files."),
]
Json = Annotated[bool, Option("--json", help="Print the result as JSON, and nothing else.")]
Ambient = Annotated[str, Option("--ambient", metavar="T", help="Use the datasheet's limits at this temperature.")]


@dataclass
class ChosenPart:
    part: Part = None
    cells: Cells = None
    overrides: Overrides = None
    family: Family = None

    def settings(self, shunt: float | None = None, fets: float | None = None) -> Settings:
        return settings(self.part, self.cells, self.overrides, self.family, shunt, fets)


@dataclass
class Where:
    on: On = "cpython"
    board: EmulatedBoard = None

    def __post_init__(self) -> None:
        from cellwarden_tools import runtimes

        if self.on not in (*runtimes.NAMES, "auto"):
            raise UserError(f"--on {self.on}: give {', '.join(runtimes.NAMES)} or auto")
        self.on = runtimes.best() if self.on == "auto" else self.on

    def loaded_board(self) -> Board | None:
        from cellwarden_tools.device import boards

        return boards.load(self.board) if self.board else None


@dataclass
class Figures:
    """Which of the datasheet's figures a run uses."""

    corner: Annotated[
        str, Option("--corner", metavar="C", help="typical; or every limit where it trips earliest, or latest.")
    ] = "typical"
    ambient: Ambient = "25C"

    def __post_init__(self) -> None:
        self.degrees = ambient(self.ambient)
        if self.corner not in CORNERS:
            raise UserError(f"--corner {self.corner}: give {', '.join(CORNERS)}")

    def in_words(self) -> str:
        if self.corner == "typical":
            return "with its typical figures"
        return f"at its {self.corner} corner for {self.degrees:g} °C"


def ambient(text: str) -> float:
    try:
        return celsius(text)
    except ValueError as error:
        raise UserError(f"--{error}") from None


def pairs(option: str, given: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in given or ():
        key, equals, value = (part.strip() for part in text.partition("="))
        if not (key and equals and value):
            raise UserError(f"{option} {text!r}: write it as KEY=VALUE")
        if key.lower() in found:
            raise UserError(f"{option} {key}: it is given twice")
        found[key.lower()] = value
    return found


def settings(
    part: str | None,
    cells: int | None,
    overrides: list[str] | None,
    family: own_family.Family,
    shunt: float | None = None,
    fets: float | None = None,
) -> Settings:
    own = own_family.load(family)
    name = own_family.only_part(own) if part is None else part
    return Settings(name, cells, pairs("--set", overrides), own, shunt, fets)


def ohms(option: str, text: str | None) -> float | None:
    if text is None:
        return None
    value = quantity(option, text, "Ohm")
    if not 0 < value <= 1000:
        raise UserError(f"{option}: {text} makes no sense; give a value such as 5mOhm")
    if value >= 1 and not text.strip()[-1].isalpha():
        output.warn([f"{option} {text} is taken as {value:g} ohms; for milliohms, write {text}mOhm"])
    return value


def quantity(option: str, text: str, unit: str) -> float:
    try:
        return units.parse(text, unit)
    except ValueError as error:
        raise UserError(f"{option}: {error}") from None

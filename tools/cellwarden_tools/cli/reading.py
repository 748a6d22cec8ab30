"""The options with which `replay` and `select` read their files."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from cellwarden_tools.cli import options, output

if TYPE_CHECKING:
    from cellwarden_tools.recordings.recording import Recording

Files = Annotated[list[Path], Argument(metavar="FILE...", help="Recordings, as their instrument saved them.")]


def _option(text: str, metavar: str | None = None, *flag: str) -> Any:
    return Option(*flag, metavar=metavar, help=text, rich_help_panel="Reading the file")


_COLUMN = _option("As in cell1=CH1, current=I:mA, time=#3*0.1 or temp=none.", "ROLE=NAME", "--column")


@dataclass
class Reading:
    columns: Annotated[list[str] | None, _COLUMN] = None
    positive: Annotated[str | None, _option("What a positive current is: charge or discharge.")] = None
    separator: Annotated[str | None, _option("One character, tab or space.")] = None
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None
    encoding: Annotated[str | None, _option("Such as utf-8 or cp1252.")] = None
    pack_cells: Annotated[int | None, _option("The voltage is that of N equal cells in series.", "N")] = None
    sheet: Annotated[str | None, _option("The workbook's sheet.", "NAME")] = None
    lines: Annotated[str | None, _option("Read only these lines.", "A-B")] = None
    rows: Annotated[str | None, _option("Read only the rows with this value.", "NAME=VALUE")] = None
    newest_first: Annotated[bool, _option("The last row is the oldest.", None, "--newest-first")] = False
    interval: Annotated[str | None, _option("The time from row to row, in place of a clock.", "T")] = None
    mapping: Annotated[Path | None, _option("Read by this mapping, and guess nothing.", "FILE")] = None
    save_mapping: Annotated[Path | None, _option("Save how the first file was read, as TOML.", "FILE")] = None

    def recordings(self, files: list[Path], cells: int | None) -> "Iterator[Recording]":
        """Of two `--column`s for one role the later counts, so that a suggested one can simply be added."""
        from cellwarden_tools.recordings.series import each_recording

        given: dict[str, Any] = asdict(self) | {"cells": cells}
        mapping, save_mapping, columns = given.pop("mapping"), given.pop("save_mapping"), given.pop("columns") or ()
        given["separator"] = {"tab": "\t", "\\t": "\t", "space": " "}.get(given["separator"], self.separator)
        if self.interval is not None:
            given["interval"] = options.quantity("--interval", self.interval, "s")
        given = {key: value for key, value in given.items() if value is not None and value is not False}
        named = {role: choice for text in columns for role, choice in options.pairs("--column", [text]).items()}
        return each_recording(files, named, given, mapping, save_mapping, lambda: output.progress("reading"))


def describe(recording: "Recording") -> None:
    print(f"{recording.path}: {recording.rows} rows over {recording.duration:.6g} s")
    for role, account in recording.understood.items():
        print(f"  {role + ':':9}{account}")
    print()

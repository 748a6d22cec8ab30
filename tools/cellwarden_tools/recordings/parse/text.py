"""A file as blocks of whole lines, whatever its encoding and line ends."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

from cellwarden_tools.errors import UserError
from cellwarden_tools.files.text import encoding_of

LONGEST_LINE = 1_000_000
_BLOCK = 1 << 20
_QUOTED = re.compile(r'(?<![^,;\t\n])"(?:[^"]|""){0,500}"(?=[,;\t\n])')
_SAMPLE = 1 << 16
_CONTROL = re.compile("[\0-\x08\x0b\x0e-\x19\x1c-\x1f]")


class Text:
    def __init__(self, path: Path, encoding: str | None = None) -> None:
        self.path = path
        self.bytes_read = 0
        try:
            if not path.is_file():
                raise UserError(f"cannot read {path}: there is no such file; check its path")
            self.size = path.stat().st_size
            with path.open("rb") as file:
                head = file.read(_SAMPLE)
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        self.encoding = encoding or encoding_of(head)
        try:
            text = head.decode(self.encoding, "replace")
        except (LookupError, UnicodeError):
            raise UserError(f"--encoding: {encoding!r} is unknown; try utf-8, utf-16 or cp1252") from None
        if not encoding and len(_CONTROL.findall(text)) > 0.01 * len(text):
            raise UserError(
                f"{path} is a binary file, such as a zip or a damaged spreadsheet: export CSV, text or xlsx"
            )

    def blocks(self) -> Iterator[str]:
        """About a megabyte at a time. Lines end in a line feed; the file's last may not."""
        with self.path.open(encoding=self.encoding, errors="replace") as file:
            rest = ""
            while fresh := file.read(_BLOCK // 2):
                self.bytes_read = os.lseek(file.fileno(), 0, os.SEEK_CUR)
                first = fresh.find("\n")
                if len(rest) + (first if first >= 0 else len(fresh)) > LONGEST_LINE:
                    raise UserError("it has a line over 1 MB long, so it is not a table of readings")
                whole, newline, after = fresh.rpartition("\n")
                if newline:
                    yield _without_breaks_in_quotes(rest + whole + newline)
                    rest = ""
                rest += after
            if rest.strip("\x1a\0 "):
                yield rest

    def lines(self) -> Iterator[str]:
        for block in self.blocks():
            yield from block.removesuffix("\n").split("\n")


def _without_breaks_in_quotes(block: str) -> str:
    """A note with a line break in it must not split its row."""
    if '"' in block and any(line.count('"') % 2 for line in block.split("\n")):
        return _QUOTED.sub(lambda field: field[0].replace("\n", " "), block)
    return block

"""Read a TOML file that a person has written, in whichever encoding their editor chose."""

import re
import sys
import unicodedata
from pathlib import Path
from typing import Any

from cellwarden_tools.recordings.parse.text import legacy_encoding

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

_LOOKS_LIKE_ANOTHER = re.compile("[\u00a0\u2000-\u200b\u202f\u2018\u2019\u201c\u201d\u2212\u3000]")


def read(path: Path, name: str, warnings: list[str]) -> dict[str, Any]:
    """Raises ValueError, naming the line. `warnings` gains one if the encoding had to be guessed."""
    text = re.sub("\r\n?", "\n", _decode(path.read_bytes(), name, warnings))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        if line and (found := _LOOKS_LIKE_ANOTHER.search(text.split("\n")[int(line[1]) - 1])):
            character = unicodedata.name(found[0]).lower()
            raise ValueError(f"line {line[1]} has a {character}: type a plain one in its place") from None
        raise


def _decode(data: bytes, name: str, warnings: list[str]) -> str:
    try:
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        encoding, line = legacy_encoding(data), data[: error.start].count(b"\n") + 1
    warnings.append(f"{name}: line {line} is not UTF-8, so the file is read as {encoding}; save it as UTF-8")
    return data.decode(encoding, "replace")

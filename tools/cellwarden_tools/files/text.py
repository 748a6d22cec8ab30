"""Bytes into text, in whichever encoding an editor or an instrument has chosen."""

import re
from pathlib import Path

_ENCODINGS = "utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252 cp1251 gb18030 cp932"
# A long run of ASCII tells nothing, and would drown the one µ or ä that does.
_MORE_ASCII = re.compile(rb"(?<=[\0-\x7f]{32})[\0-\x7f]{16}")
_ESCAPE = b"\x1b"  # a terminal's log has it in each colour code, and is text all the same


def encoding_of(data: bytes) -> str:
    from chardet import detect

    telling = _MORE_ASCII.sub(b"", data).replace(_ESCAPE, b" ")
    return detect(telling, include_encodings=_ENCODINGS.split(), compat_names=False)["encoding"] or "utf-8"


def read_text(path: Path) -> str:
    """Its lines end in line feeds."""
    return path.read_text(encoding_of(path.read_bytes()), "replace")

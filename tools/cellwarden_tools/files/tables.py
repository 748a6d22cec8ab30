"""Read a TOML file that a person has written, and check the shape of its tables."""

import re
import unicodedata
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from cellwarden_tools.files.text import read_text

Shape = TypeVar("Shape", bound="Keys")
_LOOKS_LIKE_ANOTHER = re.compile("[\u00a0\u2000-\u200b\u202f\u2018\u2019\u201c\u201d\u2212\u3000]")
_KINDS = {"str": "a text in quotes", "int": "a whole number", "float": "a number", "bool": "true or false"}
_KINDS |= {"array": "a list", "object": "a table of keys"}


class Keys(msgspec.Struct, forbid_unknown_fields=True):
    """The keys that a table may have, each with its type."""


def read_toml(path: Path) -> dict[str, Any]:
    """Raises ValueError, naming the line."""
    text = read_text(path)
    try:
        return msgspec.toml.decode(text, type=dict)
    except msgspec.DecodeError as error:
        line = re.search(r"at line (\d+)", str(error))
        if line and (found := _LOOKS_LIKE_ANOTHER.search(text.split("\n")[int(line[1]) - 1])):
            character = unicodedata.name(found[0]).lower()
            raise ValueError(f"line {line[1]} has a {character}: type a plain one in its place") from None
        raise ValueError(str(error)) from None


def shaped(table: object, shape: type[Shape]) -> Shape:
    """Raises ValueError, naming the key and the cause."""
    try:
        return msgspec.convert(table, shape)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$.")
    subject = problem.split("`")[1]
    if "unknown field" in problem:
        raise ValueError(f"{subject}: no such key; there are {', '.join(shape.__struct_fields__)}")
    key = re.split(r"[\[.`]", place)[0]
    wanted = " or ".join(_KINDS[kind] for kind in subject.split(" | ") if kind in _KINDS)
    raise ValueError(f"{key}: " * bool(key) + f"give {wanted}" + " for each of its entries" * ("[" in place))

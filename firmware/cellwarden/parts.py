"""Find a part by name. Only its own family is imported."""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

FAMILIES = ("s82a1a", "s8253", "s8245", "s8244", "s8209a")


def family(module: str) -> "Any":
    name = "cellwarden.families." + module
    __import__(name)
    return sys.modules[name]


def names() -> "list[str]":
    found = []
    for module in FAMILIES:
        chip = family(module)
        found += [chip.PREFIX + row.split()[0] for row in chip.PARTS.strip().split("\n")]
    return found


def find(name: object) -> "tuple[str, Any, list[str]]":
    """A part's proper name, its family's module and its row of the product table.

    Any letter case, a missing hyphen and a full ordering code are accepted.
    """
    if not isinstance(name, str):
        raise ValueError("part: %r is not a part's name, such as S-82A1AAB" % (name,))
    text = name.strip().lower()
    if text.startswith("s-"):
        text = "s" + text[2:]
    # Every name has eight characters. A package code follows after a hyphen, or as the S-8244's "FN".
    code, package = text[:8], text[8:]
    if not package or package[0] == "-" or (code[:5] == "s8244" and package[:2] in ("fn", "ph")):
        for module in FAMILIES:
            if len(code) == 8 and code.startswith(module):
                chip = family(module)
                start = chip.PARTS.find("\n" + code[len(module) :].upper() + " ") + 1
                if start:
                    row = chip.PARTS[start : chip.PARTS.index("\n", start)].split()
                    return chip.PREFIX + row[0], chip, row
    raise ValueError("unknown part %r: the nearest are %s" % (name, ", ".join(_nearest(text))))


def _nearest(text: str) -> "list[str]":
    def distance(name: str) -> "tuple[int, str]":
        code = name.lower().replace("-", "")
        row = list(range(len(code) + 1))
        for wanted in text[:9]:
            last, row = row, [row[0] + 1]
            for place, letter in enumerate(code):
                row.append(min(last[place] + (letter != wanted), last[place + 1] + 1, row[place] + 1))
        return row[-1], name

    return [name for _, name in sorted(distance(name) for name in names())[:3]]

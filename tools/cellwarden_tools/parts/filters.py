"""Narrow the list of parts by `--family` and `--maker`."""

from pathlib import Path
from typing import Any

from cellwarden import families
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family


class Filter:
    """A `--family` that is a file adds the user's `own` family. Any other names a built-in one."""

    def __init__(self, given: list[str] | None, maker: str | None) -> None:
        files = [text for text in given or () if text.lower().endswith(".py") or Path(text).is_file()]
        if len(files) > 1:
            raise UserError("--family: give one file of your own at a time")
        self.own = own_family.load(files[0]) if files else None
        known = [families.load(name) for name in families.names()] + ([self.own] if self.own else [])
        self.families = known
        if names := [text for text in given or () if text not in files]:
            for name in names:
                if not any(_is_called(family, name) for family in known):
                    choices = ", ".join(family.NAME for family in known)
                    raise UserError(f"--family {name}: give one of {choices}, or the path of your own .py file")
            self.families = [each for each in known if each is self.own or any(_is_called(each, n) for n in names)]
        if maker is not None:
            if not any(_is_made_by(family, maker) for family in known):
                raise UserError(f"--maker {maker}: give one of {', '.join(sorted({each.MAKER for each in known}))}")
            self.families = [family for family in self.families if _is_made_by(family, maker)]


def _plain(text: str) -> str:
    return "".join(filter(str.isalnum, text.lower()))


def _is_called(family: Any, name: str) -> bool:
    return bool(_plain(name)) and _plain(family.NAME).startswith(_plain(name))


def _is_made_by(family: Any, maker: str) -> bool:
    if maker.lower() == "own":
        return isinstance(family, OwnFamily)
    initials = "".join(word[0] for word in family.MAKER.lower().split())
    return bool(_plain(maker)) and (_plain(family.MAKER).startswith(_plain(maker)) or _plain(maker) == initials)

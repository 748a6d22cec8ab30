"""Load a user's own family on the host, where each mistake gets its line number."""

import ast
import json
import re
import subprocess
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from cellwarden.board.legend import CURRENT_LEVELS
from cellwarden.chips import Rp2040
from cellwarden.logic import Logic
from cellwarden.planning.wording import RATIOS, describe
from cellwarden.rules import STATUSES, Rules
from cellwarden.settings import Settings, parts
from cellwarden.settings.overrides import is_known
from cellwarden.settings.own_family import OwnFamily
from cellwarden_tools.datasheets.declared import rules_of
from cellwarden_tools.errors import UserError, nearest
from cellwarden_tools.files.text import read_text
from cellwarden_tools.parts import family_names
from cellwarden_tools.parts.family_checks import in_plain_words, slips
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.unix_port import environment, find_interpreter

Family = OwnFamily | str | PathLike[str] | None
LARGEST_FILE = 12_000  # bytes: a board compiles it in its own heap
# The level that trips each standard status.
KEY_OF = {"overcharge": "vcu", "overdischarge": "vdl"} | CURRENT_LEVELS | RATIOS
_ON_MICROPYTHON = """
import json, sys
from cellwarden.logic import Logic
from cellwarden.settings import Settings
from cellwarden.settings.own_family import OwnFamily
source, path, part, cells, overrides = json.loads(sys.stdin.readline())
settings = Settings(part, cells, overrides, OwnFamily(source, path), stored=overrides)
Logic(settings)
settings.family.releases(settings.values)
"""


class _Mistake(UserError):
    """One that has its file and line already."""


def load(family: Family) -> OwnFamily | None:
    """The family in this file, with the rules of each of its parts tried out. This runs the file's code."""
    if family is None or isinstance(family, OwnFamily):
        return family
    path = Path(family)
    if not path.is_file():
        raise UserError(f"there is no family file {path}: give the path of a .py file")
    source = read_text(path)
    if len(source.encode()) > LARGEST_FILE:
        raise UserError(f"{path} is too large for a board's heap: keep it under {LARGEST_FILE} bytes")
    return _CheckedFamily(source, str(path))


def settings(
    part: str | None,
    cells: int | None,
    overrides: dict[str, Any] | None,
    family: Family,
    shunt: float | None = None,
    fets: float | None = None,
) -> Settings:
    """`Settings` for Python's callers, who may leave out the name of their family's only part."""
    own = load(family)
    if part is None and own is None:
        raise ValueError("part: name one, such as S-82A1AAB, or give family=")
    return Settings(only_part(own, "part=") if part is None else part, cells, overrides, own, shunt, fets)


def part_names(family: OwnFamily) -> list[str]:
    return parts.names(family)[: len(family.PARTS.strip().split("\n"))]


def only_part(family: OwnFamily | None, remedy: str = "--part") -> str:
    """The part that is meant when none is named."""
    if family is None:
        raise UserError(f"name a part with {remedy}, such as S-82A1AAB, or your own family's file with --family")
    names = part_names(family)
    if len(names) > 1:
        raise UserError(f"{family.path} has several parts: name one with {remedy}, from {', '.join(names)}")
    return names[0]


def own_rules(settings: Settings) -> list[str]:
    """The rules of a user's own file that show: its statuses, and the helpers that drive an output."""
    own, rules, inherited = settings.own_family, rules_of(settings), Rules(settings.cells)
    if own.base:
        own.base.declare(inherited, settings.values)
    names = dict.fromkeys(rule.name for rule in rules.latches[len(inherited.latches) :])
    return [name for name in names if name in STATUSES + own.STATUSES or rules.bit(name) & rules.driving(-1)]


def check_on_micropython(settings: Settings) -> None:
    """Refuse what only CPython can run. Without the Unix port, only the syntax can be checked."""
    family = settings.own_family
    try:
        compile_text(family.source, "own_family.py", Rp2040.architecture)
    except UserError as error:
        raise _from_micropython(family.path, str(error).rpartition("Traceback")[2], "in.py") from None
    try:
        interpreter = find_interpreter()
    except UserError:
        return
    request = [family.source, "own_family.py", settings.part, settings.cells, settings.overrides]
    done = subprocess.run(
        [*interpreter, "-c", _ON_MICROPYTHON],
        input=json.dumps(request, ensure_ascii=False) + "\n",
        capture_output=True,
        encoding="utf-8",
        env=environment(),
    )
    if done.returncode:
        raise _from_micropython(family.path, done.stdout + done.stderr, "own_family.py")


def _from_micropython(path: str, report: str, name: str) -> UserError:
    lines = re.findall(rf'{name}", line (\d+)', report)
    reason = re.findall(r"\w+Error: .*", report) or [report.strip()]
    return UserError(f"{path}{f', line {lines[-1]}' if lines else ''}: MicroPython cannot run this: {reason[-1]}")


class _CheckedFamily(OwnFamily):
    def __init__(self, source: str, path: str) -> None:
        self.source, self.path = source, path
        with self._blame():
            for line, slip in slips(ast.parse(source, path)):
                raise self._mistake(line, slip)
            super().__init__(source, path)
            for name in part_names(self):
                self._try_out(name)

    def listed(self, row: list[str]) -> dict[str, Any]:
        with self._blame():
            return super().listed(row)

    def declare(self, r: Rules, s: dict[str, Any]) -> None:
        with self._blame():
            super().declare(r, s)

    def _try_out(self, name: str) -> None:
        try:
            parts.find(name)
        except ValueError:
            settings = Settings(name, family=self)
        else:
            raise ValueError(f"NAME: {name} is a built-in part; give yours a name of its own")
        Logic(settings)
        self._refuse_unread_settings(settings)
        family_names.check(settings)
        for status in self.releases(settings.values):
            try:
                describe(settings, [status], None, {})
            except (KeyError, IndexError, AttributeError, ValueError):
                raise ValueError(f"releases: give {status} a text whose braces hold only settings' names") from None

    def _refuse_unread_settings(self, settings: Settings) -> None:
        """A misspelt key would leave the BASE's own level in force."""
        values = _Noting(settings.values)
        self.declare(Rules(settings.cells), values)
        usual = self.base.KEYS.split() if self.base else []
        for key in self.SETTINGS:
            named_again = len(re.findall(rf"\b{key}\b", self.source)) > 1
            if key not in (*values.read, *usual, "tth") and not named_again and (self.base or not is_known(key)):
                raise ValueError(f"{key}: no rule reads this setting{nearest(key, {*usual, *values.read})}")

    @contextmanager
    def _blame(self) -> Iterator[None]:
        try:
            yield
        except _Mistake:
            raise
        except SyntaxError as error:
            raise self._mistake(error.lineno or 1, f"this is not Python: {error.msg}") from None
        except (Exception, SystemExit) as error:
            frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == self.path]
            line = frames[-1].lineno if frames else self._line_that_names(re.split(r"[:(]", str(error))[0])
            raise self._mistake(line or 1, in_plain_words(error, self._known_keys())) from None

    def _known_keys(self) -> list[str]:
        return str(vars(self).get("KEYS", "")).split()

    def _line_that_names(self, subject: str) -> int:
        """The first line of code with this word. Without one, where the rules begin."""
        code = [re.sub(r"#.*|^(from|import) .*", "", line) for line in self.source.split("\n")]
        word = re.escape(subject)
        for pattern in (rf"^{word}\b", rf"[\"']{word}[\"']", rf"\b{word}\b", "^SETTINGS", "^def declare"):
            for number, line in enumerate(code, 1):
                if re.search(pattern, line):
                    return number
        return 1

    def _mistake(self, line: int, message: str) -> _Mistake:
        return _Mistake(f"{self.path}, line {line}: {message}")


class _Noting(dict[str, Any]):
    """Settings that note which of them are read."""

    def __init__(self, values: dict[str, Any]) -> None:
        super().__init__(values)
        self.read: set[str] = set()

    def __getitem__(self, key: str) -> Any:
        self.read.add(key)
        return super().__getitem__(key)

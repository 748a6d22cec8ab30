"""A user's program, as the files to add to a board's tree."""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from cellwarden.board.file_layout import FAMILY_PATH
from cellwarden.chips import Rp2040
from cellwarden_tools.errors import UserError
from cellwarden_tools.files.text import read_text
from cellwarden_tools.toolchain.cross_compiler import compile_text

Program = str | os.PathLike[str] | None
_FOR_THE_COMPUTER = re.compile(r"\..*|__pycache__|tests|conftest\.py|test_.*\.py|.*_test\.py")
_HIDES_THE_PACKAGE = re.compile(r"lib|(lib/)?cellwarden(\.m?py|/.*)?")
_LARGEST_FLASH = 16 * 2**20  # of any RP2040. The emulator finds out what fits its own


def read_program(path: Program, taken: Collection[str]) -> dict[str, bytes]:
    """`path` is the file to run as `main.py`, or a folder that has one. `taken` names cellwarden's own files."""
    if path is None:
        return {}
    if Path(path).is_file():
        return {"main.py": _source(Path(path), Path(path).name)}
    if not Path(path).is_dir():
        raise UserError(f"there is no program {path}: give the path of a .py file, or of a folder with a main.py")
    if not Path(path, "main.py").is_file():
        raise UserError(f"the folder {path} has no main.py: add one, or give the path of the file to run")
    files, size = {}, 0
    for file in _files_in(Path(path)):
        name = file.relative_to(path).as_posix()
        if name in taken or "/" + name == FAMILY_PATH or _HIDES_THE_PACKAGE.fullmatch(name):
            raise UserError(f"{file} would take the place of cellwarden's own: rename it, or move it out of {path}")
        files[name], size = file, size + file.stat().st_size
        if size > _LARGEST_FLASH:
            raise UserError(f"the files in {path} do not fit the board's flash: give the program a folder of its own")
    return {name: _source(file, name) if file.suffix == ".py" else file.read_bytes() for name, file in files.items()}


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if _FOR_THE_COMPUTER.fullmatch(path.name):
            continue
        if path.is_file():
            yield path
        elif path.is_dir() and not (path / "pyvenv.cfg").exists():
            yield from _files_in(path)


def _source(file: Path, name: str) -> bytes:
    """Refuses one that MicroPython cannot compile."""
    source = read_text(file)
    compile_text(source, name, Rp2040.architecture)
    return source.encode()

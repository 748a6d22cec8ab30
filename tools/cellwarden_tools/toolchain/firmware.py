"""The firmware's source files, and its modules as a board gets them."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import cellwarden
from cellwarden.chips import Rp2040
from cellwarden.ports.rp2 import port_layout
from cellwarden_tools.toolchain import branches, ram_check
from cellwarden_tools.toolchain.cross_compiler import compile_text
from cellwarden_tools.toolchain.rewrite import JOINED, WRITTEN_OUT, for_micropython

PACKAGE = Path(cellwarden.__file__).parent
_HOST_ONLY = ("cpython", "logic", "protocols")


def sources() -> list[Path]:
    """All that a board's modules are made from."""
    return sorted(path for path in PACKAGE.rglob("*.py") if path.stem not in _HOST_ONLY)


def stamp() -> int:
    """A hash of the sources. It ties modules to each other, and a stored plan to the code that made it.

    It has 30 bits, so that a board needs no heap for it.
    """
    digest = sha256()
    for source in sources():
        digest.update(repr((source.relative_to(PACKAGE).as_posix(), source.read_text(encoding="utf-8"))).encode())
    return int.from_bytes(digest.digest()[:4], "little") >> 2


def boot_script() -> Path:
    installed = Path(__file__).parent / "on_board" / "boot.py"
    return installed if installed.exists() else PACKAGE.parent / "boot.py"


def is_only_for(port: str, module: str) -> bool:
    others = {
        "rp2": ("guarded/adc", "guarded/bitstream", "guarded/pio", "repl/background"),
        "esp32": ("guarded/esp32",),
    }
    return module.startswith(f"ports/{port}/") or module in others[port]


def compiled(architecture: str, is_needed: Callable[[str], bool]) -> dict[str, bytes]:
    """The `.mpy` files, by their paths below `lib`. `is_needed` gets a module's path, such as `repl/reports`.

    They have no line numbers, which would take 3 kB of a heap that a Pico W can hardly spare.
    """
    files, in_ram, stamp_line = {}, [], f"BUILD = {stamp()}\n"
    for source in sources():
        module = source.relative_to(PACKAGE).with_suffix("").as_posix()
        is_loaded = source.stem not in WRITTEN_OUT or module == "engine"  # a user's own family imports that one
        if is_loaded and source.stem not in JOINED and is_needed(module):
            # A traceback gives this name in place of a path, since a board holds it anyway.
            name = f"cellwarden/{module}".removesuffix("/__init__").replace("/", ".")
            text = stamp_line + for_micropython(source.read_text(encoding="utf-8"))
            files[f"cellwarden/{module}.mpy"] = code = compile_text(text, name, architecture, line_numbers=False)
            if name in port_layout.TICK_MODULES and architecture == Rp2040.architecture:
                files[f"cellwarden/{module}.mpy"] = code = branches.shortened(code)
                in_ram.append((name, text, code))
    ram_check.check(*in_ram)
    return files

"""Find MicroPython's Unix port, and let it import the firmware."""

import os
import shutil
import subprocess
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from cellwarden_tools.errors import UserError
from cellwarden_tools.toolchain import firmware
from cellwarden_tools.toolchain.rewrite import for_micropython

_REMEDY = (
    'put MicroPython 1.26 or later on the PATH. pip install "cellwarden[emulator]" brings it on x86-64 Linux and '
    "Arm Macs, up to Python 3.14"
)
_PROBE = """
import sys
exec("@micropython.viper\\ndef f(): pass")
print(*sys.implementation.version[:2])
"""


@cache
def find_interpreter() -> tuple[str, ...]:
    """The command that starts MicroPython. Raises UserError if there is no usable one."""
    found = shutil.which("micropython") or shutil.which("micropython", path=Path(sys.executable).parent)
    if not (found or find_spec("micropython_unix")):
        raise UserError(f"MicroPython's Unix port is not installed: {_REMEDY}")
    command = (found,) if found else (sys.executable, "-m", "micropython_unix")
    probe = subprocess.run([*command, "-c", _PROBE], capture_output=True, text=True, stdin=subprocess.DEVNULL)
    version = tuple(int(word) for word in probe.stdout.split() if word.isdigit())
    if probe.returncode or len(version) != 2:
        raise UserError(f"{command[-1]} cannot run viper code on this machine: {_REMEDY}")
    if version < (1, 26):
        raise UserError(f"{command[-1]} is MicroPython {version[0]}.{version[1]}, which is too old: {_REMEDY}")
    return command


def environment() -> dict[str, str]:
    """Lets MicroPython import the firmware."""
    return {**os.environ, "MICROPYPATH": f".frozen:{_built_firmware().name}"}


@cache
def _built_firmware() -> TemporaryDirectory[str]:
    """The firmware as the build rewrites it, in a folder that lasts as long as this process."""
    folder = TemporaryDirectory(prefix="cellwarden-")
    for source in [*firmware.sources(), firmware.PACKAGE / "logic.py"]:
        path = Path(folder.name, source.relative_to(firmware.PACKAGE.parent))
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(for_micropython(source.read_text(encoding="utf-8")), encoding="utf-8")
    return folder

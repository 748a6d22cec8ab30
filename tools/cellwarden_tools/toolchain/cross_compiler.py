"""Compile a module for a board, with mpy-cross."""

import subprocess
import tempfile
from functools import cache
from pathlib import Path

from cellwarden_tools.errors import UserError


@cache
def compile_text(source: str, name: str, architecture: str, line_numbers: bool = True) -> bytes:
    """`name` is what a traceback calls the module."""
    import mpy_cross

    with tempfile.TemporaryDirectory() as folder:
        text, output = Path(folder) / "in.py", Path(folder) / "out.mpy"
        text.write_text(source, encoding="utf-8")
        arguments = [f"-march={architecture}", "-s", name, "-o", str(output), str(text)]
        if not line_numbers:
            arguments.append("-O3")
        process = mpy_cross.run(*arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        message = process.communicate()[0].decode(errors="replace")
        if process.returncode:
            raise UserError(f"mpy-cross cannot compile {name}: {' '.join(message.split())}")
        return output.read_bytes()

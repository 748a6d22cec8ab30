"""Make the exact tree of files that goes on a board."""

import json
from binascii import crc32
from pathlib import Path
from typing import Any

from cellwarden import starting
from cellwarden.board import Board, sel_pins, store
from cellwarden.planning import plan_file
from cellwarden.planning.plan import Plan
from cellwarden.settings import Settings, overrides
from cellwarden_tools.errors import UserError
from cellwarden_tools.parts import own_family
from cellwarden_tools.toolchain import firmware


def tree(
    board: Board, settings: Settings, calibration: dict[str, Any] | None = None, architecture: str = ""
) -> dict[str, bytes]:
    """Each file's content, by its path on the board. Refuses a part that does not fit the board."""
    by_pins = sel_pins.choose_cells(board, settings.family)
    stored: dict[str, Any] = {
        "board": board.name,
        "part": settings.part,
        "cells": None if by_pins else settings.cells,
        "overrides": settings.overrides,
        "calibration": calibration or {},
    }
    if _amperes_hold_on(board, settings):
        stored["amperes"] = settings.amperes
    if settings.own_family:
        own_family.check_on_micropython(settings)
    plan = Plan(board, stored, settings.cells, settings.own_family)
    modules = firmware.compiled(architecture or board.chip.architecture, lambda name: _is_needed(name, board, settings))
    files = {f"lib/{path}": content for path, content in modules.items()}
    files["board.json"] = json.dumps(board.description, separators=(",", ":")).encode()
    files["settings.json"] = store.encode(stored)
    if settings.own_family:
        files["own_family.py"] = settings.own_family.source.encode()
    files["plan.bin"] = b""
    if board.port == "rp2" and not by_pins:
        made_from = crc32(files["board.json"]), files["settings.json"], files.get("own_family.py", b"")
        checksum = starting.plan_sources(firmware.stamp(), board.chip, *made_from)
        files["plan.bin"] = b"".join(plan_file.pack(plan.result(), board, checksum))
    files["boot.py"] = firmware.boot_script().read_bytes()
    return files


def _amperes_hold_on(board: Board, settings: Settings) -> bool:
    """Whether it has levels in amperes, and the board makes the same volts of them.

    It does not at a corner, or where they were meant for a simulated pack's shunt or FETs.
    """
    if not (settings.amperes and board.shunt) or settings.family.SENSE == "vm":
        return False
    volts = dict(settings.amperes)
    overrides.amperes_to_volts(volts, dict(settings.values), settings.family, board.shunt)
    return volts.items() <= settings.overrides.items()


def _is_needed(module: str, board: Board, settings: Settings) -> bool:
    """Leave out the ports that this board never loads, since each file in a folder slows every import from it."""
    other_port = "esp32" if board.port == "rp2" else "rp2"
    if firmware.is_only_for(other_port, module):
        return False
    if module.startswith("ports/") and module.endswith(("/bare", "/port", "/tick", "/spare_outputs")):
        is_used = not module.endswith("/spare_outputs") or bool(settings.own_family)
        return is_used and module.endswith("/bare") == board.made_up
    return True


def write(files: dict[str, bytes], folder: Path) -> None:
    """Write a tree. The folder must be new, empty or an earlier build, so that nothing else is lost."""
    if folder.exists() and not folder.is_dir():
        raise UserError(f"{folder} is a file: give a folder for --out")
    earlier = folder / "lib" / "cellwarden"
    if folder.exists() and any(folder.iterdir()) and not earlier.is_dir():
        raise UserError(f"{folder} already holds other files: give a new or empty folder for --out")
    for stale in earlier.rglob("*.mpy"):
        stale.unlink()
    for name, content in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)

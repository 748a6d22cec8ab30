"""Install a build on a board, whatever state its last one is in."""

from base64 import b64encode
from collections.abc import Callable
from dataclasses import asdict
from hashlib import sha256
from typing import Any

from cellwarden import __version__, chips
from cellwarden.board import Board, sel_pins
from cellwarden.ports.rp2 import port_layout
from cellwarden.settings import parts
from cellwarden_tools.device import build
from cellwarden_tools.errors import UserError
from cellwarden_tools.hardware.budget import cell_limits
from cellwarden_tools.link import installed, versions
from cellwarden_tools.link.carry_over import Request, carry_over
from cellwarden_tools.link.connection import Connection
from cellwarden_tools.link.identify import identify, write_register

_CHUNK = 3072
# The SHA-256 of the boot.py that earlier releases installed. It is not the user's own, so it need not be kept.
_RELEASED_BOOT_PY = "50d473b2f4e7f6b28d15d363a1170f59069c169a18a89ab6334ebf8d8870a451"

_IS_LOADED = "import sys\nresult = 'cellwarden' in sys.modules"
# Nothing here may depend on the install: it can be broken in any way. So `machine` is loaded anew, without its guard.
_STAND_DOWN = """
import sys
for name in ("machine", "umachine"):
    sys.modules.pop(name, None)
try:
    sys.modules["cellwarden.supervisor"].port.stop()
except Exception:
    pass
"""
# In pieces, since the heap may have no gap that holds a file whole.
_READ = """
import binascii
result = []
try:
    with open(path, "rb") as file:
        while len(result) < 32 and (data := file.read(256)):
            result.append(binascii.hexlify(data).decode())
except OSError:
    pass
"""
_HASHES = """
import binascii, hashlib, os
result = {}
def visit(path):
    try:
        if os.stat(path)[0] & 0x4000:
            for name in os.listdir(path):
                visit(path + "/" + name)
            return
        digest = hashlib.sha256()
        with open(path, "rb") as file:
            while data := file.read(1024):
                digest.update(data)
        result[path[1:]] = binascii.hexlify(digest.digest()).decode()
    except OSError:
        pass
for path in paths:
    visit("/" + path)
"""
_PREPARE = """
import os
def exists(path):
    try:
        return os.stat(path)
    except OSError:
        return None
result = []
for path in set_aside:
    if exists(path):
        spare = path + ".old"
        while exists(spare) and path != "/own_family.py":  # that one changes with each edit, so one copy will do
            spare += ".old"
        if path == "/settings.json":  # this one stays until its successor replaces it in one step
            with open(path, "rb") as old, open(spare, "wb") as copy:
                copy.write(old.read())
        else:
            os.rename(path, spare)
        result.append([path, spare])
for path in remove:
    os.remove("/" + path)
for path in folders:
    if not exists(path):
        os.mkdir(path)
"""
_STATUS = """
import cellwarden, time
for _ in range(10):  # on an ESP32, starting main.py can be a stall
    status = cellwarden.status()
    if not "".join(status.reasons).startswith("starting"):
        break
    time.sleep_ms(100)
result = dict(status.data, text=str(status))
"""
_CELLS = "import cellwarden\nresult = len(cellwarden.readings().cells)"


def flash(
    link: Connection, board: Board, request: Request, progress: Callable[[float], None] = lambda share: None
) -> dict[str, Any]:
    """Returns the board's status afterwards, with `flash_notes` on what was kept, changed or set aside.

    Its `cell_limits` say how far a cell may go. They are None on a bare board, or if the settings do not run.
    """
    identity = identify(link)
    if identity.chip.port != board.port:
        raise UserError(
            f"{board.name} is for {board.port}, but the board on {link.port} is {identity.chip.port}: check --board"
        )
    board = Board(board.description, identity.chip)
    if issubclass(board.chip, chips.Rp2040) and not link.run(_IS_LOADED):
        _stop_watchdog(link, board.chip)  # another program's would reset the board while the firmware is compiled
    found = installed.read(lambda path: bytes.fromhex("".join(link.run(_READ, path=path))), board, request)
    cells_by_pins = sel_pins.choose_cells(board, parts.find(request.part, request.family)[1])
    outcome = carry_over(request, found.settings, cells_by_pins, found.shunt)
    files = build.tree(board, outcome.settings, found.calibration, identity.architecture)  # refuse while it protects
    notes = found.notes + outcome.notes
    set_aside = ["/settings.json"] * (found.loses_something or outcome.drops_something)
    if (replaced := versions.on_board(link)) not in (None, __version__):
        notes.append(f"cellwarden {replaced} was replaced by {__version__}")
    link.run(_STAND_DOWN)
    if issubclass(board.chip, chips.Rp2040):
        _stop_watchdog(link, board.chip)
    else:  # an ESP32's watchdog cannot be stopped, only given longer until the reset
        link.run("import machine\nmachine.WDT(timeout=3600000)")
    wanted = {name: sha256(content).hexdigest() for name, content in files.items()}
    places = ["lib/cellwarden", *(name for name in files if "/" not in name)]
    places += ["own_family.py"] * ("own_family.py" not in files)

    present = link.run(_HASHES, paths=places)
    if present.get("boot.py", wanted["boot.py"]) not in (wanted["boot.py"], _RELEASED_BOOT_PY):
        set_aside.append("/boot.py")
        del present["boot.py"]
    if present.get("own_family.py", "") not in ("", wanted.get("own_family.py")):
        set_aside.append("/own_family.py")
        del present["own_family.py"]
    changed = [name for name in files if present.get(name) != wanted[name]]
    # Without boot.py nothing starts, so an install that is cut short leaves the gates off.
    remove = [name for name in present if name not in files or (name == "boot.py" and changed)]
    folders = sorted({"/" + name.rpartition("/")[0] for name in files if "/" in name} | {"/lib"})
    shadows = ["/cellwarden", "/cellwarden.py", "/cellwarden.mpy"]  # these would be imported first
    moved = link.run(_PREPARE, set_aside=set_aside + shadows, remove=remove, folders=folders)
    notes += [f"{path} is kept as {spare}" for path, spare in moved]
    queue = [name for name in files if name in changed or name in remove]
    for done, name in enumerate(queue):
        _write(link, name, files[name])
        progress((done + 1) / len(queue))

    if (written := link.run(_HASHES, paths=places)) != wanted:
        wrong = sorted(name for name in wanted.keys() | written.keys() if written.get(name) != wanted.get(name))
        link.run("import os\nos.remove('/boot.py')")
        raise UserError(f"{wrong[0]} did not read back as written, so the board will not start: flash it again")
    if board.port == "esp32":
        link.hard_reset()
    else:
        link.soft_reset()
    status: dict[str, Any] = link.run(_STATUS)
    limits = None
    if status["part"] and not board.made_up:
        running = outcome.settings.changed(link.run(_CELLS)) if cells_by_pins else outcome.settings
        limits = asdict(cell_limits(board, running, found.calibration))
    return status | {"files_written": len(queue), "flash_notes": notes, "chip": board.chip.name, "cell_limits": limits}


def awaits_calibration(status: dict[str, Any]) -> bool:
    """Whether the board holds its gates off until it is calibrated, and has no fault besides its protections' trips."""
    reasons = [reason for reason in status["reasons"] if reason.partition(":")[0] not in status["status"]]
    return bool(status["part"] and reasons) and all("calibrat" in reason for reason in reasons)


def _write(link: Connection, name: str, content: bytes) -> None:
    link.execute("import binascii, os\n_file = open('/flash.new', 'wb')")
    for start in range(0, len(content), _CHUNK):
        link.execute(f"_file.write(binascii.a2b_base64({b64encode(content[start : start + _CHUNK])!r}))")
    link.execute(f"_file.close()\nos.rename('/flash.new', {'/' + name!r})")


def _stop_watchdog(link: Connection, chip: type[chips.Rp2040]) -> None:
    write_register(link, chip.watchdog_address + port_layout.CLEAR_BITS_ALIAS, port_layout.ENABLE_WATCHDOG)

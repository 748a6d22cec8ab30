"""Start protection from the stored files. A board unloads this module afterwards."""

import json
import sys
from array import array
from binascii import crc32

from cellwarden import chips, supervisor
from cellwarden.board import Board, file_layout, layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    Stored = tuple[dict[str, Any], array[int], array[int], int]  # a plan's board, table, words, and its rings' bytes

_FROM_THE_END = 2


def start(finish: "Callable[[], None]") -> None:
    """Protect from the stored plan, if that holds, and call `finish`. After any error, `problem` says what it was."""
    try:
        planned = None if supervisor.running else _open_board(chips.this_chip())
    except Exception as error:
        supervisor.needs_another_chip = is_the_chip = hasattr(error, "needs_another_chip")
        supervisor.problem = str(error) if is_the_chip else "%s cannot be used: %s" % (file_layout.BOARD_PATH, error)
        return
    board, port = supervisor.board, supervisor.port
    assert board
    try:
        if planned:
            supervisor.legend = supervisor.stored = supervisor.planned_words = None
            supervisor.begin(planned[1], planned[2] + array("i", bytes(planned[3])), port.kept(), port.reset_cause)
        else:  # before the fence is put up over them
            supervisor.kept_causes = supervisor.kept_causes or port.kept().causes
        finish()
    except Exception as error:
        supervisor.give_up(error)
        sys.modules["cellwarden.ports"].rest(board, False)  # it must not drain a cell that it cannot protect
    board.channels, board.description = {}, brief(board.description)  # a new plan reads the file again
    _forget("starting")
    if board.port == "rp2":
        _forget("chips")  # the others take 2 kB of heap


def start_fully(load: "Callable[[str], Any]") -> None:  # pragma: no cover (it needs a board)
    start(lambda: _finish_start(load))


def _finish_start(load: "Callable[[str], Any]") -> None:  # pragma: no cover (it needs a board)
    """This comes after a stored plan has started, since each import would hold the gates up for 15 ms."""
    board = supervisor.board
    assert board
    if sys.platform == "rp2" and not supervisor.fence:
        supervisor.fence, supervisor.fence_address = _load_for_once("ports.rp2.fence").put_up(board.chip)
        if supervisor.running:
            supervisor.words[layout.SENSING_KEPT_CAUSES_ADDRESS] = supervisor.fence_address
            supervisor.words[layout.SENSING_UNKEPT_CAUSES] = layout.MOST_CAUSES
    _load_for_once("guarded.install").install()
    if supervisor.running:
        return
    if sys.platform == "esp32":  # there an import holds the tick up, so all are done while the gates are still off
        load("repl.paced").install()
        load("repl.events")
    load("repl.controls").start()


def brief(description: "dict[str, Any]") -> "dict[str, Any]":
    """Without the 4 kB that a running board does not need."""
    return {key: value for key, value in description.items() if key not in ("channels", "summary")}


def take_board(described: Board) -> None:
    """Make its port, which turns the gates off."""
    module = "cellwarden.ports.%s.%s" % (described.port, "bare" if described.made_up else "port")
    __import__(module)
    if not supervisor.board:  # else Ctrl-C cut a first try short. Only that one could still see the cause of the reset
        described.led_note = _leave_radio_alone(described)
        supervisor.port, supervisor.board = sys.modules[module].Port(described), described


def _leave_radio_alone(board: Board) -> str:
    """On a Pico with a radio, drop an LED on the radio's pin, and give a note of that.

    Raises ValueError for any other use of the radio's pins.
    """
    from machine import Pin

    if board.port != "rp2" or not hasattr(Pin.board, "WL_GPIO0"):
        return ""
    chip: Any = board.chip
    leds = [name for name in ("led", "fault") if board.outputs.get(name) == chip.led_gpio]
    for name, gpio in board.pins():
        if gpio in chip.radio_gpios and name not in leds:
            raise ValueError("%s: on a Pico W, GPIO %d is the radio's; use another" % (name, gpio))
    board.outputs = {name: gpio for name, gpio in board.outputs.items() if name not in leds}
    return "there is no LED: on a Pico W, GPIO %d is the radio's" % chip.led_gpio if leds else ""


def _open_board(chip: "type[chips.Chip]") -> "Stored | None":
    """Read the files, and turn the gates off. Gives the stored plan, if it holds. An ESP32 has none."""
    board_file = _read(file_layout.BOARD_PATH)
    supervisor.settings_file, supervisor.family_file = _read(file_layout.SETTINGS_PATH), _read(file_layout.FAMILY_PATH)
    supervisor.board_checksum = crc32(board_file)
    if not board_file:
        raise ValueError("there is no such file")
    planned = stored_plan(sources_with(chip, supervisor.settings_file)) if chip.port == "rp2" else None
    description = planned[0] if planned else json.loads(board_file)
    if not planned:
        _load_for_once("board.checks").check(description)
    take_board(Board(description, chip))
    return planned


def stored_plan(sources: int) -> "Stored | None":
    """None if it is missing, damaged, or made from other sources."""
    head = array("I", bytes(file_layout.HEAD_BYTES))
    try:
        with open(file_layout.PLAN_PATH, "rb") as file:
            file.readinto(head)
            legend_end, board_end, table_end, end = head[file_layout.HEAD_PART_ENDS :]
            if not legend_end < board_end < table_end < end == file.seek(0, _FROM_THE_END):
                return None
            file.seek(legend_end)
            described, table = file.read(board_end - legend_end), file.read(table_end - board_end)
            words = file.read(end - table_end)
    except OSError:
        return None
    pieces = head[file_layout.HEAD_LEGEND_CHECKSUM :], described, table, words
    if checksum_of(pieces, sources) != head[file_layout.HEAD_CHECKSUM]:
        return None
    supervisor.legend_checksum, supervisor.legend_end = head[file_layout.HEAD_LEGEND_CHECKSUM], legend_end
    return (
        json.loads(described),
        array("i", table),
        array("i", words),
        head[file_layout.HEAD_SENSING_BYTES] - len(words),
    )


def sources_with(chip: "type[chips.Chip]", settings_file: bytes) -> int:
    """The `plan_sources` of this board, with these settings."""
    return plan_sources(supervisor.BUILD, chip, supervisor.board_checksum, settings_file, supervisor.family_file)


def plan_sources(build: int, chip: "type[chips.Chip]", board_checksum: int, settings: bytes, family: bytes) -> int:
    """A checksum of all that a plan is made from: the build's stamp, the chip, and three files.

    The board's file goes in by its CRC-32, since a `save()` may find no gap in the heap to read it into.
    """
    return checksum_of((chip.name.encode(), array("I", [board_checksum]), settings, family), build)


def checksum_of(pieces: "Any", checksum: int) -> int:
    for piece in pieces:
        checksum = crc32(piece, checksum)
    return checksum


def _read(path: str) -> bytes:
    """A file that is missing has no bytes."""
    try:
        with open(path, "rb") as file:
            content: bytes = file.read()
        return content
    except OSError:
        return b""


def _load_for_once(module: str) -> "Any":
    """One of the firmware's modules that only a start needs. Its heap is free again once the caller is done with it."""
    __import__("cellwarden." + module)
    return _forget(module)


def _forget(module: str) -> "Any":
    package, _, name = ("cellwarden." + module).rpartition(".")
    if hasattr(sys.modules[package], name):  # pragma: no branch (only a board's planner unloads it sooner)
        delattr(sys.modules[package], name)
    return sys.modules.pop(package + "." + name, None)

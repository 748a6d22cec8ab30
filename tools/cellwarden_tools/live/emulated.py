"""The live page's source for the whole firmware on the emulator."""

import threading
from pathlib import Path
from typing import TYPE_CHECKING

from cellwarden.settings import Settings
from cellwarden_tools.api.emulated_board import rig_for
from cellwarden_tools.device import boards
from cellwarden_tools.live.board_source import BoardSource
from cellwarden_tools.live.pack_source import PackSource

if TYPE_CHECKING:
    from cellwarden_tools.emulator.server import Server


def source_and_repl(
    settings: Settings, board: str | None, main: Path | None
) -> "tuple[PackSource | BoardSource, Server]":
    rig = rig_for(boards.load(board) if board else boards.smallest_for(settings), settings, main)
    from cellwarden_tools.emulator.server import Server

    repl = Server(0)
    if not rig.board.made_up:
        return PackSource(settings, rig, repl), repl
    threading.Thread(target=repl.serve, args=(rig.chip,), daemon=True).start()
    source = BoardSource(repl.url)
    source.title = f"the firmware on an emulated {rig.board.name}"
    return source, repl

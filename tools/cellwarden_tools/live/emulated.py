"""The live page's source for the whole firmware on the emulator."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cellwarden.settings import Settings
from cellwarden_tools.api.emulated_board import rig_for
from cellwarden_tools.device import boards
from cellwarden_tools.live.board_source import BoardSource
from cellwarden_tools.live.pack_source import PackSource

if TYPE_CHECKING:
    from cellwarden_tools.emulator.server import Server


class _BareBoard(BoardSource):
    """It has no inputs for a pack, so it is watched through its REPL. A failure of the emulator ends that."""

    def __init__(self, rig: Any, repl: "Server") -> None:
        super().__init__(repl.url)
        self.title = f"the firmware on an emulated {rig.board.name}"
        self._chip, self._repl = rig.chip, repl

    def run(self) -> None:
        with ThreadPoolExecutor(1) as pool:
            emulation = pool.submit(self._repl.serve, self._chip, lambda: not self.is_over)
            emulation.add_done_callback(lambda _: self.stop())
            try:
                super().run()
            finally:
                self.is_over = True
                emulation.result()


def source_and_repl(
    settings: Settings, board: str | None, main: Path | None
) -> "tuple[PackSource | BoardSource, Server]":
    rig = rig_for(boards.load(board) if board else boards.smallest_for(settings), settings, main)
    from cellwarden_tools.emulator.server import Server

    repl = Server(0)
    if not rig.board.made_up:
        return PackSource(settings, rig, repl), repl
    return _BareBoard(rig, repl), repl

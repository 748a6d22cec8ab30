"""The command `live`."""

import sys
import threading
from importlib.util import find_spec
from json import dumps
from typing import Annotated, Any

from typer import Option

from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError


def live(
    part: options.Part = None,
    cells: options.Cells = None,
    overrides: options.Overrides = None,
    family: options.Family = None,
    board: options.EmulatedBoard = None,
    on: Annotated[str, Option(metavar="RUNTIME", help="cpython, or rp2040 for the whole firmware.")] = "cpython",
    main: options.Main = None,
    port: Annotated[str | None, Option("--port", metavar="PORT", help="Watch the board on this port instead.")] = None,
    http_port: Annotated[int, Option(metavar="N", help="The page's port; 0 takes any free one.")] = 0,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the page's address.")] = False,
    json: options.Json = False,
    verbose: options.Verbose = False,
) -> None:
    """Show a protector in the browser as it runs, and act on it: on a simulated pack, on the emulator or on a board."""
    if sys.version_info < (3, 11):
        raise UserError('the live page needs Python 3.11 or later: with such a Python, pip install "cellwarden[web]"')
    if not find_spec("nicegui"):
        raise UserError('the live page is not installed: pip install "cellwarden[web]"')
    if on not in ("cpython", "rp2040"):
        raise UserError(f"--on {on}: give cpython or rp2040")
    if (board or main) and on != "rp2040":
        raise UserError("--board and --main are for the emulator: add --on rp2040")
    if port and (part or cells or overrides or family or on != "cpython"):
        raise UserError("a board on a port has its own part: give only --port, or only the part")
    if not (port or part or family):
        raise UserError("name a part with --part, such as S-82A1AAC, or a board's port with --port")
    from cellwarden_tools.api import power_path
    from cellwarden_tools.device import boards

    shunt, fets = (boards.load(board).shunt if board else power_path.USUAL_SHUNT), power_path.USUAL_FETS
    settings = (
        None if port else options.settings(part, cells, overrides, family, shunt, fets if on == "cpython" else None)
    )
    from cellwarden_tools.live import server
    from cellwarden_tools.live.board_source import BoardSource
    from cellwarden_tools.live.pack_source import PackSource

    with server.listen(http_port) as listener:
        repl = None
        if settings and on == "rp2040":
            source, repl = _on_the_emulator(settings, board, main)
        else:
            source = PackSource(settings) if settings else BoardSource(port)

        def announce(url: str) -> None:
            lines = [f"The live page is at {url} until Ctrl-C."] + ([f"Its REPL: {repl.usage}"] if repl else [])
            print(dumps({"url": url, "repl": repl and repl.url}) if json else "\n".join(lines), flush=True)

        output.warn(settings.warnings if settings else [])
        server.serve(source, listener, announce, not no_browser)


def _on_the_emulator(settings: Any, board: str | None, main: Any) -> tuple[Any, Any]:
    """The page's source, and the server of the board's REPL."""
    from cellwarden_tools.api.emulated_board import rig_for
    from cellwarden_tools.device import boards
    from cellwarden_tools.live.board_source import BoardSource
    from cellwarden_tools.live.pack_source import PackSource

    rig = rig_for(boards.load(board) if board else boards.smallest_for(settings), settings, main)
    from cellwarden_tools.emulator.server import Server

    repl = Server(0)
    if not rig.board.made_up:
        return PackSource(settings, rig, repl), repl
    threading.Thread(target=repl.serve, args=(rig.chip,), daemon=True).start()
    source = BoardSource(repl.url)
    source.title = f"the firmware on an emulated {rig.board.name}"
    return source, repl

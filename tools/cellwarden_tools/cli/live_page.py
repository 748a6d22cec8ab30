"""The command `live`."""

import sys
from importlib.util import find_spec
from json import dumps
from typing import Annotated

from typer import Option

from cellwarden_tools.cli import options, output
from cellwarden_tools.errors import UserError


def live(
    chosen: options.ChosenPart,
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
    if port and (chosen != options.ChosenPart() or on != "cpython"):
        raise UserError("a board on a port has its own part: give only --port, or only the part")
    if not (port or chosen.part or chosen.family):
        raise UserError("name a part with --part, such as S-82A1AAC, or a board's port with --port")
    from cellwarden_tools.api import power_path
    from cellwarden_tools.device import boards

    shunt, fets = (boards.load(board).shunt if board else power_path.USUAL_SHUNT), power_path.USUAL_FETS
    settings = None if port else chosen.settings(shunt, fets if on == "cpython" else None)
    from cellwarden_tools.live import emulated, server
    from cellwarden_tools.live.board_source import BoardSource
    from cellwarden_tools.live.pack_source import PackSource

    with server.listen(http_port) as listener:
        repl = None
        if settings and on == "rp2040":
            source, repl = emulated.source_and_repl(settings, board, main)
        else:
            source = PackSource(settings) if settings else BoardSource(port)

        def announce(url: str) -> None:
            lines = [f"The live page is at {url} until Ctrl-C."] + ([f"Its REPL: {repl.usage}"] if repl else [])
            print(dumps({"url": url, "repl": repl and repl.url}) if json else "\n".join(lines), flush=True)

        output.warn(settings.warnings if settings else [])
        server.serve(source, listener, announce, not no_browser)

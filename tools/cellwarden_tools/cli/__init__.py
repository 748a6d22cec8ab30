"""The `cellwarden` command. Heavy libraries are imported inside the commands that need them."""

import os
import sys
from typing import Annotated

import typer

import cellwarden
from cellwarden_tools.cli import (
    catalogue,
    checks,
    device,
    live_page,
    options,
    playback,
    proving,
    selftesting,
    simulating,
    suggesting,
)
from cellwarden_tools.cli.groups import with_groups

app = typer.Typer(
    help="A programmable stand-in for lithium-ion protection ICs.",
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"cellwarden {cellwarden.__version__}")
        raise typer.Exit


@app.callback()
def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
    verbose: options.Verbose = False,
) -> None:
    pass


def demo() -> None:
    """Show a protector cut and recover, on an emulated RP2040. Writes demo.png."""
    from cellwarden_tools.cli.demonstration import main as run_the_demo

    raise typer.Exit(run_the_demo())


for command in (
    demo,
    suggesting.suggest,
    catalogue.parts,
    catalogue.boards,
    playback.replay,
    playback.select,
    simulating.simulate,
    checks.verify,
    proving.prove,
    checks.bench,
    selftesting.selftest,
    device.build,
    device.flash,
    device.emulate,
    device.monitor,
    live_page.live,
    device.calibrate,
):
    app.command()(with_groups(command))
_COMMAND_LINE = typer.main.get_command(app)


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 when the job was done, 1 when a check failed, 2 for bad input or a missing prerequisite."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")
    try:
        words = (sys.argv[1:] if arguments is None else arguments) or ["--help"]
        return int(_COMMAND_LINE(words, "cellwarden", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except ValueError as error:
        message = str(error)
    except Exception as error:
        if not hasattr(error, "format_message"):  # Typer's usage errors have no public base class
            raise
        message = f"{error.format_message()} (see --help)"
    print("error: " + " ".join(message.split()), file=sys.stderr)
    return 2

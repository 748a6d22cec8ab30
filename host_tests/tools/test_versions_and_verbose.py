"""The tools say when a board's firmware is of another version, and `--verbose` shows what they say to it."""

import pytest

from cellwarden import __version__
from cellwarden_tools.link.connection import Connection
from cellwarden_tools.link.monitor import Watch
from cellwarden_tools.live.board_source import BoardSource
from support.board import Bench
from support.link import served

OTHER = "the board has cellwarden 9.9.9, and these tools are " + __version__


@pytest.mark.rp2040
@pytest.mark.exhaustive
def test_another_version_is_named_until_flash_has_replaced_it(cli):
    bench = Bench("pico_1s", "S-82A1AAC", overrides={"vcu": "4.3V"}).started()
    bench.repl("cellwarden.__version__ = '9.9.9'")
    assert bench.ask("cellwarden.status()")["version"] == "9.9.9"
    with served(bench) as server:
        port = ("--port", server.url)
        assert cli("monitor", "--count", 3, *port)[2].count(OTHER) == 1
        assert OTHER in cli("calibrate", "--zero-current", *port)[2]
        printed = cli("flash", "--board", "pico_1s", "--part", "S-82A1AAC", *port)[1]
        assert f"cellwarden 9.9.9 was replaced by {__version__}" in printed
        assert "these tools are" not in cli("monitor", "--count", 1, *port)[2]
    assert bench.ask("cellwarden.status()")["version"] == __version__
    assert bench.ask("cellwarden.configure()")["overrides"] == {"vcu": "4.3V"}


def test_the_live_page_names_a_firmware_of_another_version(monkeypatch):
    source = BoardSource("unused")

    def one_report(watch):
        watch._check_version({"version": "9.9.9"})
        yield {}

    monkeypatch.setattr(Watch, "snapshots", one_report)
    source.run()
    assert OTHER in source.note


@pytest.mark.rp2040
def test_verbose_logs_both_ways_on_standard_error_and_only_when_asked(cli, caplog):
    with served(Bench("pico_bare", "S-82A1AAC")) as server:
        for words in (("calibrate", "--verbose"), ("--verbose", "calibrate")):
            _, printed, errors = cli(*words, "--port", server.url)
            assert printed == "" and errors.count(f"opening {server.url}") == 1
            assert "to the board:   from cellwarden" in errors and f'from the board: "{__version__}"' in errors
        assert "the board:" not in cli("calibrate", "--port", server.url)[2]
        caplog.set_level("DEBUG", "cellwarden_tools.link")
        with Connection(server.url) as link:
            link.execute("print(chr(27) + '[2J' + 'x' * 500)")
    assert "from the board: \\x1b[2Jxxx" in caplog.text and "and 104 more bytes" in caplog.text


@pytest.mark.rp2040
def test_monitor_asks_for_a_flash_if_the_firmware_lacks_what_it_calls(cli):
    bench = Bench("pico_bare", "S-82A1AAC")
    bench.repl("import os\nos.remove('lib/cellwarden/repl/events.mpy')")
    with served(bench) as server:
        status, _, error = cli("monitor", "--count", 1, "--port", server.url)
        assert status == 2 and "an older one: run `cellwarden flash`" in error
        assert cli("flash", "--board", "pico_bare", "--part", "S-82A1AAC", "--port", server.url)[0] == 0
        assert cli("monitor", "--count", 1, "--port", server.url)[0] == 0

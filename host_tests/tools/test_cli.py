"""The command line: shapes that scripts rely on, and refusals."""

import json
import subprocess
import sys
from functools import cache
from importlib.metadata import version

import pytest

from cellwarden.settings import Settings
from support import ROOT


def test_parts_lists_and_shows(cli):
    assert len(json.loads(cli("parts", "--json")[1])) == 211
    part = json.loads(cli("parts", "s82a1aab", "--json")[1])
    assert (part["part"], part["family"]) == ("S-82A1AAB", "S-82A1A")
    assert [part["settings"].get(key) for key in ("vcu", "tshort", "power_down", "vdiov2")] == [
        4.47,
        0.00028,
        False,
        None,
    ]
    assert "196 us" in cli("parts", "S-82A1AAB")[1]


def test_parts_loads_no_heavy_library():
    script = (
        "import sys\nfrom cellwarden_tools.cli import main\nmain(['parts'])\n"
        "print({'numpy', 'matplotlib', 'rp2040py', 'pydantic'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).endswith("set()\n")


def test_the_budget_of_a_level_with_one_limit_is_the_room_that_a_board_leaves(cli):
    lines = cli("boards", "pico_1s", "--part", "BQ29700")[1].splitlines()
    assert "±15 mV" in next(line for line in lines if line.startswith("v0inh"))


def test_boards_gives_what_a_rig_needs_and_an_error_budget(cli):
    board = json.loads(cli("boards", "pico_1s", "--json")[1])
    assert set(board["channels"]) == {"vini", "vm", "cell1"} and {"co", "do"} <= set(board["outputs"])
    assert set(board["channels"]["vini"]) == {"gpio", "volts_at_zero", "volts_per_count", "filter_s"}
    assert len(json.loads(cli("boards", "--json")[1])) == 9
    budget = json.loads(cli("boards", "pico_1s", "--part", "S-82A1AAC", "--json")[1])["budget"]
    assert {line["item"]: line["tolerance"] for line in budget}["vdiov1"] == 0.003
    assert all(
        line["resolution"] < line["calibrated"] <= min(line["tolerance"], line["uncalibrated"]) for line in budget
    )


@pytest.mark.parametrize("board", ["pico_10s", "esp32_5s", "pico_bare"])
def test_build_writes_native_code_for_the_boards_processor(cli, tmp_path, board):
    for _ in range(2):  # an earlier build may be replaced
        assert cli("build", "--board", board, "--part", "S-8245BAA", "--out", tmp_path)[0] == 0
    header = (tmp_path / "lib" / "cellwarden" / "engine_core.mpy").read_bytes()[:3]
    assert (header[:2], header[2] >> 2) == (b"M\x06", 10 if "esp32" in board else 4)
    assert {path.name for path in tmp_path.iterdir()} == {"boot.py", "board.json", "settings.json", "plan.bin", "lib"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("parts S-82A1AXB", "the nearest are"),
        ("frobnicate", "No such command"),
        ("boards uno", "pico_1s"),
        ("boards pico_1s --part S-8244AAA", "fuse"),
        ("replay LOG", "--part"),
        ("replay missing.csv --part S-82A1AAB", "no such file"),
        ("replay LOG --part S-82A1AAB --set vcu=42", "vcu"),
        ("replay LOG --part S-82A1AAB --set vcu", "KEY=VALUE"),
        ("replay LOG --part S-82A1AAB --shunt 5mV", "--shunt"),
        ("replay LOG --part S-82A1AAB --shunt 0", "--shunt"),
        ("replay LOG --part S-82A1AAB --from 5000", "--from"),
        ("replay LOG --part S-82A1AAB --on esp32", "--on"),
        ("replay LOG --part S-82A1AAB --on rp2040", "--from and --to"),
        ("replay LOG --part S-82A1AAB --on rp2040 --to 1", "make image"),
        ("replay LOG --part S-82A1AAB --plot chart.doc", ".png or .svg"),
        ("replay LOG --part S-82A1AAB --vcd LOG", "the input itself"),
        ("select LOG --cells 17", "--cells"),
        ("simulate nowhere", "--list"),
        ("verify", "--all"),
        ("bench --only rp2040", "make image"),
        ("emulate --board pico_1s --part S-82A1AAB", "make image"),
        ("build --board pico_1s --part S-82A1AAB --out HERE", "other files"),
        ("build --board pico_1s --part S-8253DAA --out HERE/new", "cell channels"),
        ("flash --board pico_1s --part S-82A1AAB --port HERE/none", "no board is on"),
        ("monitor --port HERE/none", "no board is on"),
        ("calibrate --port HERE/none", "no board is on"),
    ],
)
def test_bad_input_gets_one_line_and_exit_status_2(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.setenv("CELLWARDEN_UF2", str(tmp_path / "none.uf2"))
    (tmp_path / "log.csv").write_text("time_s,cell1_v\n0,3.7\n1000,3.7\n")
    words = [word.replace("LOG", "HERE/log.csv").replace("HERE", str(tmp_path)) for word in arguments.split()]
    status, out, err = cli(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


@cache
def benched(board):
    from cellwarden_tools.bench import tick

    return tick.measure(board, 1 if board == "pico_1s" else 0.1)


@pytest.mark.rp2040
@pytest.mark.parametrize("board", ["pico_1s", "pico_5s", "pico_10s"])
@pytest.mark.parametrize(("figure", "most"), [("boot_ms", 292), ("heap_bytes", 70_500)])
def test_a_figure_that_misses_its_budget_does_not_grow(board, figure, most):
    """These are the figures of `measurements.md`. Lower them as the firmware gets better."""
    assert 0 < benched(board)[figure] <= most


@pytest.mark.rp2040
def test_the_tick_keeps_to_its_budget():
    from cellwarden_tools.bench import tick

    for board in ("pico_1s", "pico_5s", "pico_10s", "pico_breadboard"):
        found = benched(board)
        assert found["busy_rest_us"] <= 30 and found["busy_mean_us"] <= 45, found
        assert max(found["busy_worst_us"], found["busy_trip_us"]) <= 125, found
        assert found["short_flash_lines"] == 0 and found["unfed_cold_slow_flash_us"] <= 0.75 * 455, found
        assert 196 <= found["short_earliest_us"] < found["short_latest_us"] <= 364, found
        assert found["speed_up"] >= 15 and found["missed_ticks"] == 0, found
    assert max(benched(board)["busy_short_us"] for board in ("pico_1s", "pico_10s")) <= 250
    assert tick.empty_interrupt_us() == pytest.approx(6.5, abs=0.5)


@pytest.mark.rp2040
@pytest.mark.parametrize(
    ("board", "part", "window"),
    [
        ("pico_10s", "S-82A1AAC", (196, 364)),
        ("pico_10s", "S-8253DAA", (220, 380)),
        ("pico_1s", "S-8261AAJ", (220, 380)),
        ("pico_1s", "BQ29700", (125, 375)),
        ("pico_5s", "HY2120-CB", (150, 400)),
    ],
)
def test_a_shorts_window_leaves_room_for_a_write_to_flash_and_the_gate(board, part, window):
    from cellwarden_tools.bench import tick

    found, gate_us = tick.shorts_in_a_flash_write(board, Settings(part)), 14
    assert window[0] <= found.earliest_us and found.latest_us + gate_us <= window[1], found
    assert found.longest_unfed_us <= 0.75 * 455


def test_the_version_is_the_distributions(cli):
    assert cli("--version") == (0, f"cellwarden {version('cellwarden')}\n", "")


def test_the_changelog_has_this_version():
    import cellwarden

    assert f"\n## {cellwarden.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{"base": "pico_1s", "stall_s": "1"}', 'stall_s: expected a number with a decimal point, not "1"'),
        ('{"base": "pico_1s", "name": 5}', "name: expected a text in quotes, not 5"),
        ('{"name": "mine"}', 'format: it is missing; add "format": 1'),
        ('{"format": null}', "board format 1, not null"),
        pytest.param("[" * 100_000, "nested too deeply", id="nested"),
    ],
)
def test_a_mistake_in_a_board_file_is_told_in_the_files_own_words(cli, tmp_path, text, message):
    (tmp_path / "mine.json").write_text(text)
    status, _, err = cli("emulate", "--board", tmp_path / "mine.json", "--part", "S-82A1AAC")
    assert status == 2
    assert message in err

"""The manual's examples run, and its links lead somewhere."""

import io
import re
import shlex
import shutil
import sys
import time

import pytest
import tomli

import mip_package
from cellwarden.settings import units
from support import EXAMPLES, ROOT
from support.board import Bench
from support.link import Keyboard, mpremote, served

PAGES = [ROOT / name for name in ("README.md", "CONTRIBUTING.md", "CHANGELOG.md")]
PAGES += [*sorted((ROOT / "docs").rglob("*.md")), *sorted((ROOT / "boards").glob("*/README.md"))]


def blocks(language, pages=PAGES):
    return [
        block for page in pages for block in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    ]


def test_the_readmes_rule_is_the_tested_example():
    (rule,) = blocks("python", PAGES[:1])
    assert rule in (EXAMPLES / "low_cell_warning.py").read_text()


def test_only_the_guides_have_other_python_or_a_transcript():
    """test_guides.py follows those."""
    reference = [page for page in PAGES[1:] if page.parent.name != "guides"]
    assert [blocks(language, reference) for language in ("python", "pycon", "console")] == [[], [], []]


def test_the_mapping_example_reads_its_recording(cli, tmp_path):
    (tmp_path / "tester.toml").write_text(*blocks("toml", [ROOT / "docs/recordings.md"]))
    (tmp_path / "log.csv").write_text("Time (s),Voltage (V),Current (A)\n0,3.7,0\n1,3.6,-1\n2,3.7,0\n")
    status, out, err = cli("select", tmp_path / "log.csv", "--mapping", tmp_path / "tester.toml")
    assert status == 0 and "3 rows over 2 s" in out, err


def test_the_datasheet_examples_are_taken_from_a_real_file():
    real = (ROOT / "tools/cellwarden_tools/datasheets/dw01a.toml").read_text("utf-8")
    examples, sheet = tomli.loads("\n".join(blocks("toml", [ROOT / "docs/datasheets.md"]))), tomli.loads(real)
    assert examples["procedures"][0] in sheet["procedures"]
    for name in ("figures", "parts", "derived"):
        assert examples[name].items() <= sheet[name].items()
    for form in ("plus", "times"):
        assert examples["limits"][0][form].items() <= sheet["limits"][0][form].items()


def test_the_scenario_example_passes(cli, tmp_path):
    (example,) = blocks("toml", [ROOT / "docs/simulate.md"])
    (tmp_path / "example.toml").write_text(example)
    assert cli("simulate", tmp_path / "example.toml")[0] == 0


LINES = [line for block in blocks("sh") for line in block.splitlines()]
COMMANDS = [line for line in LINES if re.match(r"cellwarden (suggest|parts|simulate|replay|select|prove|build)", line)]


def lines(start):
    found = list(dict.fromkeys(tuple(shlex.split(line, comments=True)) for line in LINES if line.startswith(start)))
    assert found, start
    return found


@pytest.mark.parametrize(
    "line", [pytest.param(line, marks=[pytest.mark.ngspice] * ("--circuit" in line)) for line in COMMANDS]
)
def test_a_command_that_needs_no_board_works(cli, tmp_path, monkeypatch, line):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(EXAMPLES, "examples")
    for name in ("log.csv", "my_log.csv"):
        (tmp_path / name).write_text("Time (s),Voltage (V),Current (A)\n0,3.7,0\n1,3.6,-1\n2,3.7,0\n")
    status, out, err = cli(*shlex.split(line, comments=True)[1:])
    assert status == 0 and out, err


def test_every_line_of_shell_is_run_by_a_test():
    """`make` runs the tests themselves; test_link.py has the console of `emulate`, and test_selftest.py the rest."""
    elsewhere = r"make (demo|test) |mpremote |"
    elsewhere += r"cellwarden (emulate|flash|calibrate|live|monitor|selftest)"
    assert [line for line in LINES if line not in COMMANDS and not re.match(elsewhere, line)] == []


@pytest.mark.rp2040
def test_the_lines_for_a_bare_board_work(cli):
    bench = Bench("pico_bare", "S-82A1AAB", change_files=dict.clear)
    with served(bench) as server:
        for line in lines("cellwarden flash --board pico_bare"):
            status, out, err = cli(*line[1:], "--port", server.url)
            assert status == 0 and "CO on, DO on" in out, err
        for line in lines("mpremote resume"):
            with Keyboard(line[0], "connect", server.terminal.path, *line[1:]) as person:
                person.enter_repl()


@pytest.mark.rp2040
def test_the_lines_for_calibrating_work(started_pico, cli):
    bench = started_pico
    with served(bench) as server:
        for line in lines("cellwarden calibrate --point"):
            points = [word.split("=") for word in line if "=" in word]
            bench.rig.set({name: units.parse(volts, "V") for name, volts in points})
            assert cli(*line[1:], "--port", server.url)[0] == 0
    assert bench.ask("cellwarden.status()")["calibrated"]


@pytest.mark.rp2040
def test_the_lines_of_the_breadboards_tutorial_work(cli, monkeypatch):
    page = ROOT / "boards/pico_breadboard/README.md"
    flash, calibrate, zero, monitor = (shlex.split(line)[1:] for line in "".join(blocks("sh", [page])).splitlines())
    bench, supply = Bench("pico_breadboard", "S-82A1AAB", change_files=dict.clear, seed=1), iter((2.8, 4.3))

    class Person(io.StringIO):
        def readline(self):
            bench.rig.set({"cell1": (volts := next(supply))})
            time.sleep(0.2)
            return str(volts)

    monkeypatch.setattr(sys, "stdin", Person())
    with served(bench) as server:
        assert "CO on, DO on" in cli(*flash, "--port", server.url)[1]
        assert cli(*calibrate, "--port", server.url)[0] == 0
        bench.rig.set({"cell1": 3.7})
        assert "vini" in cli(*zero, "--port", server.url)[1]
        bench.rig.set({"cell1": 4.26})
        assert "overcharge" in cli(*monitor, "--port", server.url, "--count", 8)[1]


@pytest.mark.rp2040
def test_the_lines_of_the_three_cell_tutorial_work(cli, monkeypatch):
    page = ROOT / "boards/pico_breadboard_3s/README.md"
    flash, *calibrations, monitor = (shlex.split(line)[1:] for line in "".join(blocks("sh", [page])).splitlines())
    healthy = dict.fromkeys(("cell1", "cell2", "cell3"), 3.7) | {"vm": 0}
    bench = Bench("pico_breadboard_3s", "PACK-NMC", 3, inputs=healthy, change_files=dict.clear, seed=1)
    points = iter([*((f"cell{cell}", volts) for cell in (1, 2, 3) for volts in (2.8, 4.3)), ("vm", 0), ("vm", 4)])

    class Person(io.StringIO):
        def readline(self):
            name, volts = next(points)
            bench.rig.set(healthy | {name: volts})
            time.sleep(0.2)
            return str(volts)

    monkeypatch.setattr(sys, "stdin", Person())
    with served(bench) as server:
        assert "CO on, DO on" in cli(*flash, "--port", server.url)[1]
        for calibrate in calibrations:
            status, _, error = cli(*calibrate, "--port", server.url)
            assert status == 0, error
            bench.rig.set(healthy)
        assert "cell 3" in cli(*monitor, "--port", server.url, "--count", 1, "--duration", 1)[1]
    assert bench.ask("cellwarden.readings()")["cells"] == pytest.approx([3.7] * 3, abs=0.03)
    assert bench.ask("cellwarden.configure()")["calibration"].keys() == {*healthy, "vini"}


@pytest.mark.rp2040
def test_the_lines_for_mip_work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder in ("boards", "firmware"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    mip_package.write(tmp_path / "build/mip", "rp2", "esp32")

    def with_source_files(files):
        files.clear()
        files["lib/cellwarden/__init__.py"] = b"raise ImportError('an install from source')"

    bench = Bench("pico_bare", "S-82A1AAB", change_files=with_source_files)
    with served(bench) as server:
        mpremote(server, *re.search(r"`mpremote (rm .*?)`", (ROOT / "CHANGELOG.md").read_text("utf-8"))[1].split())
        for line in lines(("mpremote mip", "mpremote cp", "mpremote exec")):
            mpremote(server, *line[1:])
    bench.chip.power_cycle()
    assert bench.ask("cellwarden.status()")["protecting"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]

"""Run the lines of json_keys.json. Each section's function gives their results, by line."""

import io
import json
import re
import shlex
import subprocess
import sys
import tempfile
from contextlib import contextmanager, redirect_stdout
from unittest.mock import patch

from cellwarden_tools.cli import main
from support.board import Bench
from support.link import served

AS_PROGRAMS = ("python ", "cellwarden live ")


def _printed(line, **places):
    with redirect_stdout(io.StringIO()) as out:
        status = main([word.format(**places) for word in shlex.split(line)[1:]])
    assert status == 0, line
    return json.loads(out.getvalue())


@contextmanager
def _process(line, **places):
    """The standard output of a line that runs as a program of its own."""
    line = re.sub("^cellwarden ", "python -m cellwarden_tools ", line)
    arguments = [word.format(**places) for word in shlex.split(line)[1:]]
    with subprocess.Popen([sys.executable, *arguments], stdout=subprocess.PIPE) as process:
        try:
            yield process.stdout
        finally:
            process.terminate()


def _first_line(line, **places):
    with _process(line, **places) as out:
        return json.loads(out.readline())


def host(release, lines):
    with tempfile.TemporaryDirectory() as scratch:
        return {
            line: (_first_line if line.startswith(AS_PROGRAMS) else _printed)(line, release=release, scratch=scratch)
            for line in lines
        }


def emulate(release, lines):
    return {line: _first_line(line) for line in lines}


def _after_a_short():
    """A board whose events include a current trip, the only kind with samples."""
    bench = Bench("pico_1s", "S-82A1AAC").started()
    bench.run(5000, vini=0.3, vm=3.5)
    bench.run(5000, vini=0)
    return bench


def link(release, lines):
    """A flash takes long, so there is one, at the end. This board has no overrides that `--fresh` could drop."""
    bench, found = _after_a_short(), {}
    run_as = {line: line.replace(" --fresh", "") for line in lines}
    with served(bench) as server:
        for line in sorted(dict.fromkeys(run_as.values()), key=lambda line: line.startswith("cellwarden flash")):
            if point := re.search(r"--point (\w+)=([\d.]+)", line):
                bench.rig.set({point[1]: float(point[2])})
            if "monitor" in line:
                with _process(line, port=server.url) as out:
                    first = out.readline()
                    server.unplug()  # so that it also prints what it does for a lost board
                    found[line] = [json.loads(text) for text in (first, *out)]
            else:
                found[line] = _printed(line, port=server.url)
    return {line: found[run_as[line]] for line in lines}


def repl(release, lines):
    bench = Bench("pico_bare", "S-8245BAA")
    return {line: bench.ask(line) for line in lines}


def selftest(release, lines):
    """With one step of the self-test, since every check has the same keys."""
    from cellwarden_tools.selftest import checks, pico

    stock_board = Bench("pico_bare", "S-82A1AAC", change_files=dict.clear)
    with served(stock_board) as server, patch.object(pico, "STEPS", [checks.overcurrent]):
        return {line: _printed(line, port=server.url) for line in lines}


def bench(release, lines):
    """With little of each measurement, since only the keys matter."""
    from cellwarden_tools.bench import esp32, host, short, tick

    measure, scenario, missed_ticks = host.measure, host.Scenario, tick.missed_ticks
    with (
        patch.object(host, "measure", lambda sizes: measure([2000])),
        patch.object(host, "Scenario", lambda name: scenario("s82a1a-overcurrent")),
        patch.object(tick, "missed_ticks", lambda chip, seconds: missed_ticks(chip, 0.2)),
        patch.object(short, "_PHASE_STEP_US", 250),
        patch.object(esp32, "PARTS", {"esp32_1s": esp32.PARTS["esp32_1s"]}),
    ):
        return {line: _printed(line) for line in lines}

"""Helpers for the tests."""

import json
import subprocess
from pathlib import Path

import pytest

from cellwarden_tools import Protector
from cellwarden_tools.toolchain.unix_port import environment, find_interpreter

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples"
PYTHONS = ("3.10", "3.11", "3.12", "3.13", "3.14", "3.15")  # `.ci/run` installs the first and the last
MONITOR = dict(vdiov1=0.1, tdiov1=0.016, vdiov2=0.2, tdiov2=0.004, vshort=0.4, tshort=280e-6, vciov=-0.05, tciov=0.008)


def first_is_quick(*cases):
    """Cases for `parametrize`, of which `make test` takes only the first."""
    values = [case if isinstance(case, tuple) else (case,) for case in cases[1:]]
    return [cases[0], *(pytest.param(*each, marks=pytest.mark.slow) for each in values)]


def pinned(part, cells=None, initial=None, **overrides):
    """A protector whose VM stays where the test puts it."""
    return Protector(part, cells, initial={"vm": 0} | (initial or {}), **overrides)


def after(protector, seconds=0, **inputs):
    """Set inputs, wait, and give the statuses."""
    protector.set(**inputs)
    protector.advance(seconds)
    return protector.status


def delay(protector, **inputs):
    """Set inputs, and give the seconds until the next change, or None if there is none in a minute."""
    protector.set(**inputs)
    return protector.wait(60)


def gates(protector):
    return protector.co, protector.do


def micropython(script, *arguments):
    """Run a script of `support/micropython` on the Unix port, and give the JSON that it prints last."""
    command = [
        *find_interpreter(),
        "-X",
        "heapsize=32M",
        Path(__file__).parent / "micropython" / script,
        *map(str, arguments),
    ]
    done = subprocess.run(command, capture_output=True, text=True, env=environment(), stdin=subprocess.DEVNULL)
    assert done.returncode == 0, done.stdout + done.stderr
    return json.loads(done.stdout.splitlines()[-1])

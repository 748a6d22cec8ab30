"""Sweep an earlier commit's firmware, and list what fails: `python -m sweep.on_a_release COMMIT`, from host_tests.

This shows that the sweep can find faults. It needs the project's git history.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import partial
from multiprocessing import Pool
from pathlib import Path

from support import ROOT
from sweep.run import TARGETS, Sweep

SEEDS, STEPS = range(1, 13), 17
BUILD = """
import pickle, sys
from cellwarden.settings import Settings
from cellwarden_tools.device import build
from cellwarden_tools.device import boards
board, part, cells = sys.argv[1:]
board = getattr(boards, "without_its_guard", lambda board: board)(boards.load(board))
files = build.tree(board, Settings(part, int(cells)), architecture="armv6m")
sys.stdout.buffer.write(pickle.dumps(files))
"""


def tree(checkout, target):
    """The board's files, as that checkout builds them."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(checkout / name) for name in ("firmware", "tools"))}
    command = [sys.executable, "-c", BUILD, target.board, target.parts[0], str(target.cells)]
    return pickle.loads(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def put_in_place(old, files):
    first_lines = files["boot.py"].partition(b'"""')[0]  # those that set up the ESP32's stand-in
    files.update(old, **{"boot.py": first_lines + old["boot.py"]})


def first_failure(name, old, seed):
    try:
        Sweep(TARGETS[name], seed, partial(put_in_place, old)).take_steps(STEPS)
    except AssertionError as error:
        lines = str(error).splitlines()
        print(f"{name}, seed {seed}: {lines[0]}\n    in the step: {lines[-1]}", flush=True)


def main(commit):
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        trees = {name: tree(Path(folder), target) for name, target in TARGETS.items()}
    with Pool() as pool:
        pool.starmap(first_failure, [(name, trees[name], seed) for seed in SEEDS for name in TARGETS], 1)


if __name__ == "__main__":
    main(sys.argv[1])

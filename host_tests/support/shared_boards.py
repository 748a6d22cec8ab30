"""Emulated boards that are started once. A test that asks for one runs in a fork, so the next finds it untouched."""

import multiprocessing
import traceback
from contextlib import closing

import pytest

from support.board import Bench
from support.esp32 import Esp32Bench

SHARED = {"started_pico", "configured_pico", "started_esp32"}


@pytest.fixture(scope="session")
def started_pico():
    return Bench("pico_1s", "S-82A1AAC").started()


@pytest.fixture(scope="session")
def configured_pico():
    """It has loaded all that `configure()` and `status()` need, and its settings are as they were."""
    bench = Bench("pico_1s", "S-82A1AAC").started()
    bench.repl("cellwarden.configure()\ncellwarden.status()")
    return bench


@pytest.fixture(scope="session")
def started_esp32():
    return Esp32Bench("esp32_1s", "S-82A1AAC").started()


def failure_in_a_fork(function):
    """The traceback of what the function raises there, or nothing."""

    def run():
        try:
            function()
        except BaseException:
            sender.send(traceback.format_exc())
        else:
            sender.send("")

    receiver, sender = multiprocessing.Pipe(duplex=False)
    with closing(sender):
        (fork := multiprocessing.get_context("fork").Process(target=run)).start()
    try:
        return receiver.recv()
    except EOFError:
        return "the fork died"
    finally:
        fork.join()


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    if SHARED.isdisjoint(pyfuncitem.fixturenames):
        return None
    arguments = {name: pyfuncitem.funcargs[name] for name in pyfuncitem._fixtureinfo.argnames}
    if failure := failure_in_a_fork(lambda: pyfuncitem.obj(**arguments)):
        pytest.fail(failure, pytrace=False)
    return True

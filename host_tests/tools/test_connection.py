"""Opening a port: the real cause when that is forbidden, patience with a board that is starting, and time limits."""

import os
import socket
import threading
import time
from contextlib import suppress

import pytest
import serial

from cellwarden_tools.errors import UserError
from cellwarden_tools.link import connection
from cellwarden_tools.link.connection import Connection, LinkLost

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
PROMPT = b"raw REPL; CTRL-B to exit\r\n>"


@pytest.fixture
def terminal():
    near, far = os.openpty()
    yield near, os.ttyname(far)
    os.close(far)
    os.close(near)


def raw_repl(near, deaf_s=0.0, busy_s=0.0):
    """A board that loses what it is sent while it is deaf, and answers it late if it is busy."""
    began, program = time.monotonic(), b""
    time.sleep(busy_s)
    try:
        while byte := os.read(near, 1):
            if time.monotonic() - began < deaf_s:
                continue
            if byte == b"\x01":
                os.write(near, PROMPT)
            elif byte == b"\x02":
                os.write(near, b"\r\n>>> ")
            elif byte == b"\x04":
                os.write(near, b"OKin step\r\n\x04\x04>" if b"step" in program else b"OK\x04\x04>")
                program = b""
            else:
                program += byte
    except OSError:  # the test is over
        pass


@pytest.mark.parametrize("start", [{"deaf_s": 0.7}, {"busy_s": 0.7}], ids=["deaf", "busy"])
def test_a_board_that_is_still_starting_is_tried_again(monkeypatch, start):
    def serve():
        with server.accept()[0] as client:
            raw_repl(client.fileno(), **start)

    monkeypatch.setattr(connection, "_TRY_S", 0.3)
    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=serve, daemon=True).start()
        with Connection(f"socket://127.0.0.1:{server.getsockname()[1]}") as link:
            assert link.transport.read_until(1, b"never", timeout=0.2) == b">"  # one prompt, whatever the tries


def error_of(action):
    """The action runs in a thread, so that one which never ends fails the test instead of hanging it."""
    errors = []

    def attempt():
        try:
            action()
        except LinkLost as error:
            errors.append(str(error))

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(30)
    assert not thread.is_alive(), "no time limit fired"
    return errors[0]


def test_a_terminal_that_stays_silent_is_given_up(terminal, monkeypatch):
    monkeypatch.setattr(connection, "_TRY_S", 0.1)
    monkeypatch.setattr(connection, "_ANSWER_S", 0.3)
    assert "no MicroPython answers" in error_of(lambda: Connection(terminal[1]))


@pytest.mark.parametrize(
    "last_words",
    [b"", b">", b">R\x01", b">R\x01\x01\x00", b">R\x01\x80\x00\x04"],
    ids=["before its prompt", "after it", "before its window", "with its window full", "as the program runs"],
)
def test_a_terminal_that_falls_silent_during_a_program_is_given_up(terminal, monkeypatch, last_words):
    near, port = terminal
    monkeypatch.setattr(connection, "_ANSWER_S", 0.3)
    monkeypatch.setattr(connection, "_PATIENCE_S", 0.3)
    monkeypatch.setattr(connection.SerialTransport.read_until, "__defaults__", (0.3, None, None))  # in place of 10 s
    with Connection(port, listening=True) as link:
        os.write(near, last_words.removesuffix(b"\x04"))
        if last_words.endswith(b"\x04"):  # it acknowledges the program only once it has that
            threading.Thread(target=lambda: (os.read(near, 3), os.read(near, 1), os.write(near, b"\x04"))).start()
        assert "lost the board" in error_of(lambda: link.execute("print(1)"))


def test_a_board_that_keeps_restarting_is_given_up(terminal, monkeypatch):
    def restart_without_end():
        with suppress(OSError):
            while not over.wait(0.05):
                os.write(near, b"MicroPython\r\n>>> ")

    (near, port), over = terminal, threading.Event()
    monkeypatch.setattr(connection, "_PATIENCE_S", 0.5)
    link = Connection(port, listening=True)
    threading.Thread(target=restart_without_end, daemon=True).start()
    error = error_of(lambda: link.execute("pass"))
    over.set()
    assert "lost the board" in error


def test_reading_never_reprograms_the_port(terminal, monkeypatch):
    """pyserial does that for each change of a setting, and on Windows the usual USB bridges then garble bytes."""
    near, port = terminal
    with Connection(port, listening=True) as link:
        changes = []
        monkeypatch.setattr(serial.Serial, "_reconfigure_port", lambda *_, **__: changes.append("a change"))
        assert link.read(0.02) == b""
        threading.Timer(0.05, os.write, (near, b"a line\r\n")).start()
        assert link.read(30) == b"a line\r\n" and changes == []


def test_a_socket_is_not_read_a_byte_at_a_time():
    """Beside a busy emulator, that is slower than a watched board prints."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        link = Connection(f"socket://127.0.0.1:{listener.getsockname()[1]}", listening=True)
        with link, listener.accept()[0] as board:
            pieces, read = [], link.transport.serial.read
            link.transport.serial.read = lambda size: pieces.append(size) or read(size)
            board.sendall(b"x" * 1000)
            assert (link.read(30), len(pieces)) == (b"x" * 1000, 1)


def test_a_port_that_the_user_may_not_open_is_not_called_a_bad_cable(terminal, monkeypatch):
    """Root may open anything, so the system's refusal is played here, for those outside the port's group."""
    import grp

    near, port = terminal
    group, groups, real_open = grp.getgrgid(os.stat(port).st_gid).gr_name, [], os.open

    def guarded_open(path, *arguments):
        if path == port and group not in groups:
            raise PermissionError(13, "Permission denied", path)
        return real_open(path, *arguments)

    monkeypatch.setattr(os, "open", guarded_open)
    with pytest.raises(UserError, match=f"you may not open {port}.*usermod -aG {group} ") as refusal:
        Connection(port)
    assert "cable" not in str(refusal.value) and not isinstance(refusal.value, LinkLost)
    groups.append(group)
    threading.Thread(target=raw_repl, args=(near,), daemon=True).start()
    with Connection(port) as link:
        assert link.port == port

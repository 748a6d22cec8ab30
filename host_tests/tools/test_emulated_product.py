"""What a product has around its `main.py`: more files, an analog pin, and devices on I2C."""

import errno
import json

import pytest

from cellwarden_tools.api.program import read_program

pytestmark = pytest.mark.rp2040


def folder_with(folder, files):
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
    return folder


def answer(b, expression):
    """What the REPL prints for it, or the number of its OSError."""
    source = f"try:\n print({expression})\nexcept OSError as error:\n print(error.errno)"
    return b.runtime.rig.chip.execute("import time\nfrom machine import *\n" + source).strip()


def test_a_folders_modules_and_data_reach_the_board_and_its_files_can_be_read(board, tmp_path):
    main = b"from parts import copy\ncopy.run()\nprint('done')\n"
    copy = (
        b"def run():\n with open('copy.bin', 'wb') as file:\n  file.write(open('data/gr\xc3\xbcn.bin', 'rb').read())\n"
    )
    data = bytes(range(256))
    files = {"main.py": main, "parts/__init__.py": b"", "parts/copy.py": copy, "data/grün.bin": data, "lib/x.py": b""}
    b = board("S-82A1AAC", main=folder_with(tmp_path, files))
    assert "copy.bin" not in b.files
    b.wait_for("done")
    assert b.files.items() >= (files | {"copy.bin": data}).items() and "boot.py" in b.files


def test_what_belongs_to_the_computer_is_left_out(tmp_path):
    names = (
        "test_a.py a_test.py conftest.py tests/fakes.py .git/x .hidden lib/__pycache__/x.pyc env/pyvenv.cfg env/x.py"
    )
    files = dict.fromkeys(names.split(), b"if\n") | {"main.py": b"pass\n"}
    assert read_program(folder_with(tmp_path, files), {}) == {"main.py": b"pass\n"}


@pytest.mark.parametrize(
    ("files", "words"),
    [
        ({"app.py": b""}, "has no main.py"),
        ({"main.py": b"", "lib/driver.py": b"pass\nif\n"}, "lib/driver.py.*line 2"),
        ({"main.py": b"", "log.bin": bytes(1_400_000)}, "do not fit the board's flash"),
        ({"main.py": b"if\n", "film.bin": bytes(17_000_000)}, "do not fit the board's flash"),
        *(
            ({"main.py": b"", name: b""}, f"{name} would take the place of cellwarden's own")
            for name in (
                "boot.py",
                "settings.json",
                "own_family.py",
                "cellwarden.py",
                "lib/cellwarden/engine.py",
                "lib",
            )
        ),
    ],
)
def test_a_folder_that_cannot_go_on_the_board_is_refused(board, tmp_path, files, words):
    with pytest.raises(ValueError, match=words):
        board("S-82A1AAC", main=folder_with(tmp_path, files))


@pytest.mark.parametrize(("name", "reference"), [("pico_1s", 3.0), ("pico_breadboard", 3.3)])
def test_an_analog_pin_reads_against_the_boards_reference(board, name, reference):
    b = board("S-82A1AAC", board=name)
    for volts in (0, "1200mV", 3.3):
        b.set_analog(29, volts)
        expected = min(1.2 / reference if volts == "1200mV" else volts, 1)
        assert int(answer(b, "ADC(29).read_u16()")) / 65535 == pytest.approx(expected, abs=1 / 4096)
    for gpio, volts, words in ((26, 1, "pico_.* uses GPIO 26 for vini"), (5, 1, "26 to 29"), (29, 5, "0 to 3.3 V")):
        with pytest.raises(ValueError, match=words):
            b.set_analog(gpio, volts)


class Memory:
    def __init__(self):
        self.content, self.place, self.writes = bytearray(b"abcdefgh"), 0, []

    def write(self, data):
        self.writes.append(data)
        self.place = data[0]
        self.content[self.place : self.place + len(data) - 1] = data[1:]

    def read(self):
        return self.content[self.place :]


@pytest.mark.parametrize(
    ("kind", "sda", "missing"),
    [("I2C(0, ", 4, errno.EIO), ("I2C(1, ", 2, errno.EIO), ("SoftI2C(", 7, errno.ENODEV)],
)
def test_a_fake_device_is_found_written_and_read(board, kind, sda, missing):
    b, memory = board("S-82A1AAC"), Memory()
    b.attach_i2c(0x50, memory, sda=sda, scl=sda + 1)
    b.attach_i2c(0x3C, Memory(), sda=sda, scl=sda + 1)
    assert json.loads(answer(b, f"(bus := {kind}sda=Pin({sda}), scl=Pin({sda + 1}))).scan()")) == [0x3C, 0x50]
    assert answer(b, "bus.writeto(0x50, b'\\x01XY'), bus.readfrom(0x50, 3)") == "3 b'XYd'"
    for call in ("writeto(0x51, b'12')", "readfrom(0x51, 2)", "readfrom_mem(0x51, 0, 1)"):
        assert answer(b, "bus." + call) == str(missing)
    assert answer(b, "bus.readfrom_mem(0x50, 6, 3), bus.readfrom_mem(0x3C, 0, 2)") == "b'gh\\xff' b'ab'"
    answer(b, "bus.writeto_mem(0x50, 0, b'Z')")
    assert memory.writes == [b"\x01XY", b"\x06", b"\x00Z"]
    assert answer(b, "I2C(0, sda=Pin(16), scl=Pin(17)).scan()") == "[]"


def test_a_transfer_takes_nine_clocks_a_byte_and_reaches_only_the_pins_that_the_program_chose(board):
    b = board("S-82A1AAC")
    b.attach_i2c(0x50, Memory(), sda=4, scl=5)
    assert answer(b, "I2C(0, sda=Pin(8), scl=Pin(9)).writeto(0x50, b'1')") == str(errno.EIO)
    answer(b, "bus := I2C(0, sda=Pin(4), scl=Pin(5), freq=100_000)")
    for call in ("writeto(0x50, bytes(99))", "readfrom(0x50, 99)"):
        took = answer(b, f"-time.ticks_us() + (bus.{call} and time.ticks_us())")
        assert 100 * 9 * 10 <= int(took) <= 1.25 * 100 * 9 * 10  # a tick between two bytes holds the next one up


@pytest.mark.parametrize("kind", ["I2C(0, ", "SoftI2C("])
def test_an_error_in_a_fake_device_fails_the_test(board, tmp_path, kind):
    main = f"from machine import I2C, Pin, SoftI2C\n{kind}sda=Pin(4), scl=Pin(5)).writeto(0x50, b'1')\n"
    b, memory = board("S-82A1AAC", main=folder_with(tmp_path, {"main.py": main.encode()})), Memory()
    memory.write = lambda data: 1 / 0
    b.attach_i2c(0x50, memory, sda=4, scl=5)
    with pytest.raises(ZeroDivisionError):
        b.advance("1s")


def test_a_device_that_cannot_be_wired_so_is_refused(board):
    b = board("S-82A1AAC")
    b.attach_i2c(0x50, Memory(), sda=4, scl=5)
    for address, sda, scl, words in (
        (0x78, 4, 5, "0x08 to 0x77"),
        (0x50, 4, 5, "already has a device at 0x50"),
        (0x51, 12, 13, "pico_1s uses GPIO 12 for pull_vdd"),
        (0x51, 4, 9, "two pins of its own"),
        (0x51, 8, 8, "two pins of its own"),
    ):
        with pytest.raises(ValueError, match=words):
            b.attach_i2c(address, Memory(), sda=sda, scl=scl)

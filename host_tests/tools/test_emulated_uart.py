"""The emulated UART, under MicroPython's own driver. The figures are the PL011's."""

import pytest

pytestmark = pytest.mark.rp2040
TEXT = bytes(range(250)) * 2


@pytest.fixture
def chip():
    from cellwarden_tools.emulator.chip import Chip

    chip = Chip({})
    chip.execute("import machine, time\nfrom machine import UART")
    return chip


@pytest.mark.parametrize(
    ("number", "opening", "frame_us"),
    [
        (0, "uart = UART(0, 9600)", 10 / 9600 * 1e6),
        (1, "uart = UART(1, 115200, bits=7, parity=0, stop=2)", 11 / 115200 * 1e6),
        (0, "machine.freq(125_000_000, 125_000_000)\nuart = UART(0, 57600)", 10 / 57600 * 1e6),
    ],
)
def test_each_byte_leaves_one_frame_after_the_last(chip, number, opening, frame_us):
    times = []
    chip.mcu.uart[number].on_byte = lambda byte: times.append(chip.now_us)
    chip.execute(opening + "\nuart.write(bytes(100))\nuart.flush()")
    assert len(times) == 100 and (times[-1] - times[0]) / 99 == pytest.approx(frame_us, rel=0.002)


def test_a_write_takes_what_fits_the_buffer_and_the_fifo_and_waits_for_the_rest_only_with_a_timeout(chip):
    sent = bytearray()
    chip.mcu.uart[0].on_byte = sent.append
    assert chip.execute("print(UART(0, 300, txbuf=64).write(bytes(500)))") == f"{64 + 32 + 1}\n"  # one is on its way
    sent.clear()
    chip.execute("uart = UART(0, 115200, timeout=10)\nuart.write(bytes(range(250)) * 2)\nuart.flush()")
    assert sent == TEXT  # opening it anew has reset it


@pytest.mark.parametrize(("room", "kept"), [(512, 500), (64, 64 + 32)])
def test_what_arrives_takes_its_time_and_is_lost_only_beyond_the_buffer_and_the_fifo(chip, room, kept):
    chip.execute(f"uart = UART(0, 115200, rxbuf={room})")
    chip.mcu.uart[0].send_to_board(TEXT)
    assert int(chip.execute("print(uart.any())")) < 64
    chip.run(len(TEXT) * 10 / 115200 * 1e6)
    assert bytes.fromhex(chip.execute("print(uart.read().hex())")) == TEXT[:kept]


def test_the_receive_timeout_comes_32_bits_after_the_last_byte(chip):
    chip.execute("uart = UART(0, 9600)\nuart.irq(lambda _: print('idle'), UART.IRQ_RXIDLE)")
    chip.mcu.uart[0].send_to_board(b"ab")
    began = chip.now_us
    assert chip.run_until(lambda: b"idle" in chip.console.received, 10_000, 100)
    assert 0 <= chip.now_us - began - (20 + 32) / 9600 * 1e6 < 600

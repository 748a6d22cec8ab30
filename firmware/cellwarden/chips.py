"""One record for each microcontroller: its pins, clock and addresses, and how it is recognised.

The ports, the board checks, `build`, `flash` and the emulator all read these records. No other code knows an address.
The figures are from the pico-sdk's and ESP-IDF's register headers. After its start, a Pico keeps only its own record.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


class UnsupportedChip(ValueError):
    """No setting mends this: it takes another board, or another build of MicroPython."""

    needs_another_chip = True


class Chip:
    name: str  # as `cellwarden build --chip` takes it. MicroPython's name for the chip begins with this, in capitals
    port: str  # MicroPython's `sys.platform`, and the folder in `ports/`
    architecture: str  # mpy-cross's -march
    clock_hz: int  # as MicroPython starts
    slowest_clock_hz: int  # below this, the tick would leave no time for other code
    gpios: "tuple[int, ...] | range"  # those that a board may use
    adc_gpios: "tuple[int, ...]"  # in the order of the ADC's inputs
    adc_rails: "tuple[int, int]"  # the lowest and the highest reading that can be believed


class Rp2040(Chip):
    name = "rp2040"
    port = "rp2"
    architecture = "armv6m"
    clock_hz = 125_000_000
    slowest_clock_hz = 48_000_000
    gpios = range(30)
    adc_gpios = (26, 27, 28, 29)
    adc_rails = (16, 4079)
    usb_gpio = 15  # on each USB bus reset, the fix for erratum RP2040-E5 takes it over, then restores an old state
    led_gpio = 25  # of a Pico without a radio
    radio_gpios = (23, 24, 25, 29)  # of a Pico W
    ram_bytes = 0  # given for a chip whose heap can be larger than that, with PSRAM
    has_weak_pull_downs = False

    flash_address = 0x10000000
    identity_address = 0x40000000  # CHIP_ID
    platform_address = 0x40000004
    adc_address = 0x4004C000
    heap_end_address = 0x20040000  # in a stock build. The stack lies right above
    timer_address = 0x40054000
    timer_flags_address = 0x40054034  # INTR
    non_maskable_address = 0x40004000  # PROC0_NMI_MASK
    enable_address = 0xE000E100  # NVIC_ISER
    priorities_address = 0xE000E400  # NVIC_IPR0
    vectors_address = 0xE000ED08  # VTOR
    microseconds_address = 0x40054028  # TIMERAWL
    watchdog_address = 0x40058000
    watchdog_counts_per_us = 2
    pio_address = 0x50300000  # PIO1
    gpio_bank_address = 0x40014000  # IO_BANK0: a status register and a control register for each GPIO
    output_override_shift = 8  # OUTOVER, in a GPIO's control register
    enable_override_shift = 12  # OEOVER
    pad_isolation_address = 0  # it has none
    sio_address = 0xD0000000
    sio_words = (5, 6, 7, 8, 9)  # GPIO_OUT_SET, GPIO_OUT_CLR, GPIO_OUT_XOR, GPIO_OE and GPIO_OE_SET


class Rp2350(Rp2040):
    """The RP2350A of a Pico 2, with MicroPython's Arm build. Only what differs from the RP2040 is listed."""

    name = "rp2350"
    clock_hz = 150_000_000
    ram_bytes = 520 * 1024
    has_weak_pull_downs = True  # erratum E9: an input with only the internal pull-down can stay near 2.2 V

    platform_address = 0x40000008
    adc_address = 0x400A0000
    heap_end_address = 0x2007F000
    timer_address = 0x400B0000
    timer_flags_address = 0x400B003C
    non_maskable_address = 0xE0080000
    microseconds_address = 0x400B0028
    watchdog_address = 0x400D8000
    watchdog_counts_per_us = 1
    gpio_bank_address = 0x40028000
    output_override_shift = 12
    enable_override_shift = 14
    pad_isolation_address = 0x40038004  # GPIO 0's register in PADS_BANK0
    package_address = 0x40000004  # PACKAGE_SEL, which reads 1 in an RP2350A
    sio_words = (6, 8, 10, 12, 14)


class Esp32(Chip):
    name = "esp32"
    port = "esp32"
    architecture = "xtensawin"
    clock_hz = 160_000_000
    slowest_clock_hz = 80_000_000
    gpios = (0, 2, 4, 5, 12, 13, 14, 15, 16, 17, 18, 19, 21, 22, 23, 25, 26, 27, 32, 33, 34, 35, 36, 37, 38, 39)
    adc_gpios = (36, 37, 38, 39, 32, 33, 34, 35)  # ADC1. The radio takes ADC2
    adc_rails = (146, 2392)  # it is linear from 0.15 to 2.45 V
    millivolts_per_count = 1.024
    first_input_only_gpio = 34  # these have no pull resistors either
    restless_gpios = (0, 2, 5, 12, 14, 15)  # strapping pins, and pins that move during boot

    adc_address = 0x3FF48800  # the SENS block
    gpio_address = 0x3FF44000
    efuse_address = 0x3FF5A000


ALL = (Rp2040, Rp2350, Esp32)
RISC_V = 11  # MicroPython's number for that architecture


def architecture_of(mpy: int) -> int:
    """The architecture whose native code MicroPython runs, from bits 10 to 13 of its `sys.implementation._mpy`."""
    return mpy >> 10 & 15


def usual(port: str) -> "type[Chip]":
    """The chip that a board file for this port is checked against, and built for unless another is named."""
    return Rp2040 if port == "rp2" else Esp32


def this_chip() -> "type[Chip]":
    """On a board, its chip. Raises UnsupportedChip."""
    import machine

    mpy = getattr(sys.implementation, "_mpy", 0)
    return identify(sys.platform, os.uname().machine, mpy, lambda address: machine.mem32[address])


def identify(platform: str, description: str, mpy: int, read_register: "Callable[[int], int]") -> "type[Chip]":
    """The chip of a board with this `sys.platform`, `os.uname().machine` and `sys.implementation._mpy`.

    Raises UnsupportedChip. It writes no register, and reads one only to tell the RP2350's two packages apart.
    """
    found = description.split(" with ")[-1].upper()
    is_risc_v = architecture_of(mpy) == RISC_V or "RISCV" in found
    if platform == "rp2" and found.startswith("RP2040"):
        return Rp2040
    if platform == "rp2" and found.startswith("RP2350"):
        if is_risc_v:
            raise UnsupportedChip("this RP2350 runs MicroPython's RISC-V build: install the Arm build")
        if not read_register(Rp2350.package_address) & 1:
            raise UnsupportedChip("this is an RP2350B, whose ADC is on other pins: use a Pico 2, with its RP2350A")
        return Rp2350
    if platform == "esp32" and found.startswith("ESP32"):
        series = found.replace("-", "")[len("ESP32") :][:2]  # S3 of ESP32-S3, but also D0 of the original ESP32-D0WD
        if series[:1] in ("S", "C", "H", "P") and series[1:].isdigit():
            raise UnsupportedChip("this is an ESP32-%s, which has other registers: use an original ESP32" % series)
        if not is_risc_v:
            return Esp32
    raise UnsupportedChip("this is %s (%s): use an RP2040, an RP2350A or an original ESP32" % (description, platform))


def why_not_loaded(error: ValueError) -> str:
    """For an import of the firmware that has failed so."""
    try:
        return "not protecting: this install is not for an %s (%s); run `cellwarden flash`" % (this_chip().name, error)
    except UnsupportedChip as cause:
        return "not protecting: %s" % cause

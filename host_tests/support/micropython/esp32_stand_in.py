"""Stand-ins for the ESP32 port's `machine` and `time`, after ports/esp32 in MicroPython's source.

A timer only queues its callback. The queue holds eight, further ones are dropped, and it is run
between bytecodes: so not during a garbage collection or a flash write, and then all at once.
"""

import sys


class World:
    now = (1 << 30) - 300_000  # ticks_us wraps early in every run
    microvolts = None  # a function of the GPIO
    levels, edges, queue = {}, [], []
    timer = watchdog_fed = None
    rtc_memory = b""
    dropped = 0
    reset_cause = 1

    @classmethod
    def run(cls, microseconds, busy=False):
        end = cls.now + microseconds
        while True:
            while cls.queue and not busy:
                callback, timer = cls.queue.pop(0)
                callback(timer)
                cls.now += 20
            if not cls.timer or cls.timer.due > end:
                cls.now = max(cls.now, end)
                return
            cls.now = max(cls.now, cls.timer.due)
            cls.timer.due += cls.timer.period
            if len(cls.queue) < 8:
                cls.queue.append((cls.timer.callback, cls.timer))
            else:
                cls.dropped += 1


class Pin:
    IN, OUT, PULL_DOWN, PULL_UP = 1, 3, 1, 2

    def __init__(self, gpio, mode=None, pull=-1, *, value=None):
        if mode == Pin.OUT and gpio >= 34:
            raise ValueError("pin can only be input")
        self.gpio = gpio
        if value is not None:
            self.value(value)

    def value(self, level=None):
        if level is None:
            return World.levels.get(self.gpio, 0)
        if int(bool(level)) != World.levels.get(self.gpio, 0):
            World.levels[self.gpio] = int(bool(level))
            World.edges.append((World.now, self.gpio, int(bool(level))))


class ADC:
    ATTN_11DB = 3

    def __init__(self, pin, *, atten):
        if not 32 <= pin.gpio <= 39:
            raise ValueError("not on ADC1")
        self.gpio = pin.gpio

    def read_uv(self):
        """Calibrated in whole millivolts, and flat outside the ADC's range."""
        return min(max(World.microvolts(self.gpio), 142_000), 3_150_000) // 1000 * 1000


class Timer:
    PERIODIC = 1

    def __init__(self, number):
        if not 0 <= number < 4:
            raise ValueError("invalid Timer number")

    def init(self, *, mode, freq, callback, hard=False):
        if hard:
            raise ValueError("hard Timers are not implemented")
        self.period, self.callback = 1_000_000 // freq, callback
        self.due = World.now + self.period
        World.timer = self

    def deinit(self):
        World.timer = None


class WDT:
    def __init__(self, *, timeout):
        self.feed()

    def feed(self):
        World.watchdog_fed = World.now


class RTC:
    def memory(self, data=None):
        if data is None:
            return World.rtc_memory
        World.rtc_memory = bytes(data)


class Module:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


def install():
    nothing = lambda *arguments: None  # noqa: E731
    sys.modules["machine"] = Module(
        Pin=Pin, ADC=ADC, Timer=Timer, WDT=WDT, RTC=RTC, PWRON_RESET=1, WDT_RESET=3, SOFT_RESET=5,
        reset_cause=lambda: World.reset_cause, disable_irq=nothing, enable_irq=nothing,
    )  # fmt: skip
    sys.modules["time"] = Module(
        ticks_us=lambda: World.now & (1 << 30) - 1,
        ticks_diff=lambda a, b: (a - b + (1 << 29)) % (1 << 30) - (1 << 29),
        sleep_ms=lambda milliseconds: World.run(milliseconds * 1000),
    )

"""What a user can do to a board, and what can go wrong meanwhile. Each action is a method that is given a `Random`."""

from dataclasses import replace

from support.board import EMPTY_DISK, FILL_DISK, nested, on_a_full_heap
from sweep.pack import HEALTHY_VOLTS, Situation

CELL_VOLTS = (2.1, 2.45, 2.7, 2.95, 3.05, 4.07, 4.17, 4.33, 4.6)
# Each is given as text, which comes back from a board as it was. None takes an override back.
CELL_LEVELS = (
    {"vdl": "2.3V", "vdu": "2.4V"},
    {"vdl": None, "vdu": None},
    {"vcu": "4.28V", "vcl": "4.13V"},
    {"vcu": "4.5V", "vcl": "4.4V"},
    {"vcu": None, "vcl": None},
)
LEVELS = ({"vdl": "3.6V", "vdu": "3.7V"}, *CELL_LEVELS, {"vdiov1": "25mV"}, {"vdiov1": None})
DELAYS = ({"tciov": "8ms"}, {"tcu": "0.3s"}, {"tcu": "2s"}, {"tdl": "0.5s"}, {"tdiov1": "1.5s"}, {"tdiov1": "50ms"})
DELAYS += ({"tdet": "0.7s"}, {"tcu": None}, {"tdiov1": None})
HARDWARE = (
    "[machine.ADC(number).read_u16() for number in range(5)]",
    "machine.bitstream(machine.Pin(0), 0, (400, 850, 800, 450), bytes(90))",
)
WATCH = """
button = machine.Pin(14, machine.Pin.IN, machine.Pin.PULL_DOWN)
button.irq(lambda pin: cellwarden.off(), machine.Pin.IRQ_RISING)
cellwarden.on_change(lambda event: event.text)
cellwarden.report(%g, to=machine.UART(0, %d))"""
BUTTON_US = 20_000
# On a Pico, these move no gate that the pack has not moved.
HARMLESS = ("pause", "write_files", "save", "save_on_a_full_disk", "call_deep", "use_the_hardware", "change_a_level")
HARMLESS += ("watch",)


def any_situation(pick, target):
    cell = pick.choice(CELL_VOLTS) if pick.random() < 0.5 else HEALTHY_VOLTS
    return Situation(max(cell, target.lowest_cell), pick.choice(target.amps), pick.choice((0, 1000, 20_000)))


class Actions:
    """The half of `Sweep` that does things. An action leaves in `setups` each setup that may have run meanwhile."""

    levels, delays = LEVELS, DELAYS
    WEIGHTS = (
        ("wait", 6),
        ("change_a_level", 4),
        ("change_a_delay", 3),
        ("change_the_part", 2),
        ("change_the_calibration", 2),
        ("save", 2),
        ("save_on_a_full_disk", 1),
        ("off_or_on", 2),
        ("soft_reset", 2),
        ("pause", 1),
        ("write_files", 1),
        ("sleep", 2),
        ("deep_sleep", 0.5),
        ("change_the_clock", 0.5),
        ("call_deep", 1),
        ("take_a_pin", 1),
        ("use_the_hardware", 1),
        ("watch", 2),
        ("press_the_button", 2),
        ("calm_down", 1),
    )

    def wait(self, pick):
        self.bench.run(self.note(pick.choice((30_000, 200_000, 1_300_000))))

    def change_a_level(self, pick):
        self._override(pick, pick.choice(self.levels))

    def change_a_delay(self, pick):
        keys = self.setup.settings().family.KEYS.split()
        self._override(pick, pick.choice([changes for changes in self.delays if set(changes) <= set(keys)]))

    def change_the_part(self, pick):
        part = pick.choice(self.target.parts)
        wanted = self.setup if part == self.setup.part else replace(self.setup, part=part, overrides=())
        self._configure(pick, f"cellwarden.configure({part!r})", wanted)

    def change_the_calibration(self, pick):
        """By editing what `configure` gave, as a user would."""
        offset = pick.choice((-0.13, 0.0, 0.13))
        edited = f"(lambda c: c.update(cell1=[1, {offset}]) or c)(cellwarden.configure().calibration)"
        self._configure(pick, f"cellwarden.configure(calibration={edited})", replace(self.setup, offset=offset))

    def save(self, pick):
        failure = self._call(pick, "cellwarden.save()", 3_000_000)
        self.saved = (self.setup, *self.saved) if failure else (self.setup,)

    def save_on_a_full_disk(self, pick):
        self.run_program(FILL_DISK)
        failure = self.run_program("cellwarden.save()")
        self.run_program(EMPTY_DISK)
        assert not failure or "flash is full" in failure, f"an error does not name its cause: {failure}"
        if "nothing was saved" not in failure:
            self.saved = (self.setup,)

    def off_or_on(self, pick):
        wanted = not self.held
        failure = self._call(pick, "cellwarden.off()" if wanted else "cellwarden.on()", 30_000)
        assert "KeyboardInterrupt" in failure or not failure, f"off() or on() failed: {failure}"
        self.held = "held off" in str(self.ask_status()["reasons"]) if failure else wanted
        self.timers_restart = True

    def soft_reset(self, pick):
        presses = self._ctrl_c_times(pick, self.target.start_us) if pick.random() < 0.6 else ()
        self.bench.soft_reset(lambda: self._press(presses, b"raw REPL"))
        self._started_anew()

    def pause(self, pick):
        microseconds = self.note(pick.choice((600, 5000, 60_000)))
        wait = f"while time.ticks_diff(time.ticks_us(), began) < {microseconds}: pass"
        self.run_program(f"state = machine.disable_irq()\nbegan = time.ticks_us()\n{wait}\nmachine.enable_irq(state)")

    def write_files(self, pick):
        write = "with open('log', 'w') as file: file.write('x' * 99)"
        assert not self.run_program(f"for _ in range(4):\n {write}\n time.sleep_ms({pick.choice((100, 450))})")

    def use_the_hardware(self, pick):
        if self.bench.rig.board.port == "rp2":
            self._call(pick, pick.choice(HARDWARE), 50_000)

    def watch(self, pick):
        """From now until a reset, each action has reports, a callback and a stop button beside it."""
        if self.bench.rig.board.port == "rp2":
            self.bench.chip.mcu.gpio[14].set_input_value(False)
            assert not self.run_program(WATCH % (pick.choice((0.1, 1)), pick.choice((9600, 115_200))))

    def press_the_button(self, pick):
        """During a burst of holds, which leave too little time between them for any fault's delay.

        The heap is collected first, since no callback can run during that.
        """
        if self.bench.rig.board.port != "rp2":
            return
        self.watch(pick)
        burst = "for held in (True, False) * 8:\n cellwarden.supervisor.hold(held)\n time.sleep_ms(11 if held else 1)"
        self.bench.chip.begin(f"import cellwarden, gc, time\ngc.collect()\n{burst}\nprint('burst')\ntime.sleep_ms(200)")
        assert self.bench.chip.run_until(lambda: b"burst" in self.bench.chip.console.received, 2e6)
        self.bench.run(self.note(pick.randint(0, 100_000)))
        self.bench.chip.mcu.gpio[14].set_input_value(True)
        assert self.bench.chip.run_until(lambda: self.bench.rig.kept.held, BUTTON_US, 250), "the press has not cut"
        assert self.bench.gates == (False, False)
        self.bench.chip.finish()
        self.held = self.timers_restart = True

    def sleep(self, pick):
        imported = pick.choice(("machine", "__import__('machine')"))
        self._call(pick, f"{imported}.lightsleep({pick.choice(('', '20', '150'))})", 5000)

    def deep_sleep(self, pick):
        self._restart_by("machine.deepsleep(20)")

    def change_the_clock(self, pick):
        self._call(pick, f"machine.freq({pick.choice(self.target.clocks_hz)})", 5000)

    def call_deep(self, pick):
        call = pick.choice(("time.sleep_ms(3)", "__import__('re').match('(.*),', 'a' * 150)"))
        failure = self.run_program(nested(call, pick.randint(18, 29)))
        if "recursion" in failure and self.bench.rig.board.port == "esp32":
            self._reset_if_the_watchdog_would()

    def take_a_pin(self, pick):
        if self.bench.rig.board.balance:
            assert not self.run_program(f"machine.Pin({self.bench.rig.board.balance[1]}, machine.Pin.OUT, value=1)")
            if self.bench.rig.board.port == "rp2":
                self.run_program(f"machine.PWM({self.bench.rig.board.balance[2]}, freq=1000, duty_u16=65535)")

    def _override(self, pick, changes):
        arguments = ", ".join(f"{key}={value!r}" for key, value in changes.items())
        self._configure(pick, f"cellwarden.configure({arguments})", self.setup.with_overrides(changes))

    def _configure(self, pick, call, wanted):
        self.setups = (self.setup, wanted) if self.target.takes(wanted) else (self.setup,)
        failure = self._call(pick, call, 3_000_000)
        if "ValueError" in failure:
            assert wanted not in self.setups or "is active" in failure, f"good settings were refused: {failure}"
        said = self.ask_settings()
        allowed = self.setups if failure else (wanted,)
        assert any(setup.matches(said) for setup in allowed), f"the settings are neither the old nor the new: {said}"
        self.setup = next(setup for setup in allowed if setup.matches(said))

    def _restart_by(self, call):
        """The short wait lets the REPL's answer out over USB."""
        self.bench.chip.begin(f"import machine, time\ntime.sleep_ms(5)\n{call}")
        self.bench.run(100_000 + self.target.start_us)
        if self.bench.rig.board.port == "esp32":  # the stand-in's reset is a soft one, which keeps the raw REPL
            assert self.bench.chip.run_until(lambda: b"raw REPL" in self.bench.chip.console.received, 2e6)
        self.bench.chip.console.received.clear()
        self.expected_resets = self.bench.chip.watchdog_resets
        self._started_anew()

    def _reset_if_the_watchdog_would(self):
        """At its stack's end, MicroPython may stop running callbacks for good. The stand-in's watchdog only listens."""
        began = self.bench.mark()
        self.ask_status()
        self.bench.run(1_100_000)  # the tick feeds it at least once a second
        if self.bench.rig.watchdog_fed_at < began:
            self.note("the watchdog")
            self._restart_by("machine.reset()")

    def _started_anew(self):
        self.setups, self.setup, self.timers_restart = (self.setup, *self.saved), self.saved[0], True

    def _call(self, pick, call, usual_us):
        """Run a call: undisturbed, with Ctrl-C, on a full heap, or from deep calls. Gives its error, if any."""
        trouble = pick.choice(("none", "none", "Ctrl-C", "Ctrl-C", "heap", "depth"))
        if trouble == "heap":
            call = on_a_full_heap(call, pick.choice((0, 500, 5000, 20_000, 35_000)))
        elif trouble == "depth":
            call = nested(call, 8)
        presses = self._ctrl_c_times(pick, usual_us) if trouble == "Ctrl-C" else ()
        failure = self.run_program(call, lambda: self._press(presses, b"\x04"))
        expected = {"Ctrl-C": "KeyboardInterrupt", "heap": "MemoryError"}.get(trouble, "ValueError")
        assert not failure or expected in failure or "ValueError" in failure, f"a call failed: {failure}"
        return failure

    def _ctrl_c_times(self, pick, usual_us):
        """The waits before each press. Some programs send two in a row, and a person may hold the key."""
        return self.note((round(pick.uniform(0, usual_us)), *pick.choice(((), (), (90,), (33_000,) * 3))))

    def _press(self, waits, end):
        chip = self.bench.chip
        for wait in waits:
            if not chip.run_until(lambda: end in chip.console.received, wait, min(wait, 1000) or 1):
                self.bench.press_ctrl_c()

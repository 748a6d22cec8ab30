"""The steps of the self-test on an RP2040 or an RP2350, and what each measurement is held against."""

from collections.abc import Iterator
from statistics import pstdev

from cellwarden.board.layout import TICK_US
from cellwarden_tools.selftest import checks, stand_ins
from cellwarden_tools.selftest.checks import Check, Step, not_checked, span, within
from cellwarden_tools.selftest.visit import Visit

_SPIKE_US, _LONGEST_SHORT_US = 150, 2000
_SAMPLE_US = 49
_DEAD_MAN_US = (420, 500)  # the manual promises the second. Much sooner, and a regular tick could be taken for a stall
_MOST_MEAN_US, _LONGEST_GAP_US = 60, 450
_LOADS = {
    "rest": "tick_at_rest_us",
    "collection": "tick_in_garbage_collection_us",
    "traffic": "tick_under_usb_traffic_us",
    "second core": "tick_beside_second_core_us",
    "radio": "tick_with_radio_us",
}


def adc(visit: Visit) -> Iterator[Check]:
    found = visit.call("adc")
    arrivals = found["arrivals"]
    meaning = "The ADC is slow, so every tick takes longer and a short is timed less finely."
    yield within("adc_conversion_us", round(found["conversion"], 1), 0, 3, meaning)
    mistimed = "The tick dates a short by these samples, so it would cut too soon or too late."
    yield within("adc_first_sample_us", arrivals[0] if arrivals else None, 0, _SAMPLE_US + 5, mistimed)
    period = round((arrivals[-1] - arrivals[0]) / (len(arrivals) - 1), 1) if len(arrivals) > 1 else None
    yield within("adc_sample_period_us", period, _SAMPLE_US - 2, _SAMPLE_US + 2, mistimed)
    yield within("adc_fifo_depth", len(arrivals), 4, 15, "Samples between two ticks are lost, so a short is cut late.")
    yield Check("adc_ready_in_free_run", found["ready"], True, "either", "")
    meaning = "The readings are much noisier than the 1.4 counts that the accuracy figures assume. Try another supply."
    yield within("adc_noise_counts", round(pstdev(found["steady"]), 1), 0, 4, meaning)
    yield from checks.judge_pads(found, 200, 3900)


def shorts(visit: Visit) -> Iterator[Check]:
    phases = list(range(0, TICK_US, 10)) * (1 if visit.is_emulated else 8)
    window = stand_ins.window_us("tshort")
    meaning = "A short would be cut outside the part's window, or not at all. Do not rely on this board against one."
    for name, interrupts_off in (("short_cut_us", False), ("short_cut_interrupts_off_us", True)):
        yield within(name, span(visit.call("cuts", _LONGEST_SHORT_US, phases, interrupts_off)), *window, meaning)
    spikes = visit.call("cuts", _SPIKE_US, phases, False)
    count = None if spikes is None else sum(time is not None for time in spikes)
    meaning = "A harmless spike, such as a load's inrush, would turn the discharge FET off."
    yield Check("spikes_cut", count, count == 0, f"none of {len(phases)}, each of {_SPIKE_US} us", meaning)


def dead_man(visit: Visit) -> Iterator[Check]:
    fell, back = visit.call("dead_man")
    meaning = "If the firmware stops, the gates do not go off in time. Do not connect cells to this board."
    yield within("dead_man_us", fell, *_DEAD_MAN_US, meaning)
    yield checks.gates_back([back])


def tick(visit: Visit) -> Iterator[Check]:
    duration_us = checks.duration_us(visit)
    rate_hz, share = visit.call("rate_and_share", min(duration_us, 500_000))
    yield within("tick_hz", round(rate_hz), 3960, 4040, "The tick runs at the wrong rate, so every delay is off.")
    dispatch_us = 0.0
    for load, name in _LOADS.items():
        if load == "radio" and not visit.has_radio:
            continue
        if load in ("second core", "radio") and visit.is_emulated:
            yield not_checked(name, f"the emulator has no {load}")
            continue
        found = visit.call("ticks_beside", load, duration_us)
        if load == "rest":  # a tick's own clock misses the way in and out, which a loop's loss shows
            dispatch_us = share * 1e6 / max(rate_hz, 1) - found["mean"]
        mean, worst, gap = round(found["mean"] + dispatch_us), round(found["worst"] + dispatch_us), found["longest_gap"]
        yield Check(
            name,
            {"mean": mean, "worst": worst, "longest_gap": gap},
            mean <= _MOST_MEAN_US and worst <= TICK_US and gap <= _LONGEST_GAP_US and not found["stalls"],
            f"at most {_MOST_MEAN_US}, {TICK_US} and {_LONGEST_GAP_US}",
            "The tick is slow or late here. A short may be cut late, and a stall turns the gates off for 250 ms.",
        )


STEPS: list[Step] = [adc, shorts, checks.overcurrent, dead_man, tick, checks.resets]

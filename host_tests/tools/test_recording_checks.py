"""Each guess about a recording is checked against the rest of it, and each refusal offers an option that works."""

import csv
import random

import pytest

from support.logs import FIGURES, RIGHT, ROWS, replay, suggestions, written


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def test_the_public_cases(cli, reference):
    with (reference / "cases/expected.csv").open() as file:
        cases = list(csv.DictReader(file))
    assert len(cases) >= 16
    for case in cases:
        result = replay(cli, reference / "cases" / case["file"], case["options"])
        if isinstance(result, str):
            assert "ask" in case["must"], result
            assert suggestions(result), result
        else:
            assert "read" in case["must"], case
            expected = {key: float(case[key]) if case[key] else None for key in FIGURES}
            assert result["input"] == pytest.approx(expected), case


READ = {
    "minutes, by the date": written(
        "Time,Date,Voltage (V),Current (A)", lambda r: f"{r.seconds / 60},{r.stamp},{r.volts},{r.amperes}"
    ),
    "milliseconds, by a clock": written(
        "Uptime,Clock,Voltage (V),Current (A)", lambda r: f"{r.seconds * 1000},{clock(r.seconds)},{r.volts},{r.amperes}"
    ),
    "a total beside a step's clock": written(
        "Time (s),Cumulative Time,Voltage (V),Current (A)",
        lambda r: f"{r.step_seconds},{clock(r.seconds)},{r.volts},{r.amperes}",
    ),
    "dates beside a step's clock": written(
        "Time (s),Date,Voltage (V),Current (A)", lambda r: f"{r.step_seconds},{r.stamp},{r.volts},{r.amperes}"
    ),
    "one time in two units": written(
        "Time (h),Time (s),Voltage (V),Current (A)",
        lambda r: f"{r.seconds / 3600:.3f},{r.seconds},{r.volts},{r.amperes}",
    ),
    "amperes, by the capacity": written(
        "Time (s),Voltage (V),Current,Capacity (mAh)",
        lambda r: f"{r.seconds},{r.volts},{r.amperes},{r.ampere_hours * 1000:.1f}",
    ),
    "a counter in µAh": written(
        "Time (s),Voltage (V),Current (A),Charge (µAh)",
        lambda r: f"{r.seconds},{r.volts},{r.amperes},{r.ampere_hours * 1e6:.0f}",
    ),
    "a counter in mAmp-hr": written(
        "Time (s),Volts,mAmps,mAmp-hr", lambda r: f"{r.seconds},{r.volts},{r.amperes * 1000},{r.ampere_hours * 1000}"
    ),
    "a unit joined to the name": written("TimeUS,Volt,Curr", lambda r: f"{r.seconds * 10**6},{r.volts},{-r.amperes}"),
    "a row counter called channel": written(
        "channel,time_s,voltage_V,current_A", lambda r: f"{r.number},{r.seconds},{r.volts},{r.amperes}"
    ),
    "an unsigned current, and its state under any name": written(
        "Time (s),Voltage (V),Current (A),Phase",
        lambda r: f"{r.seconds},{r.volts},{abs(r.amperes)},{['rest', 'charge', 'discharge'][max(r.amperes, -1)]}",
    ),
    "a voltage one row late": written(
        "Time (s),Voltage (V),Current (A)",
        lambda r: f"{r.seconds},{ROWS[max(r.number - 2, 0)].volts},{-r.amperes}",
    ),
}


@pytest.mark.parametrize("kind", READ)
def test_what_the_rest_of_the_file_settles_is_read_without_doubt(replayed, kind):
    result = replayed(READ[kind])
    assert result["input"] == RIGHT
    assert "the voltage's response" in result["understood"]["current"]
    assert not [warning for warning in result["warnings"] if "assumed" in warning and "shunt" not in warning]


# The file, the options given, and the cause that the refusal must name.
ASKED = {
    "bare milliamperes": (
        written("Time (s),Voltage (V),Current", lambda r: f"{r.seconds},{r.volts},{r.amperes * 1000}"),
        "",
        "mΩ",
    ),
    "bare milliamperes, named by the user": (
        written("Time (s),Voltage (V),X", lambda r: f"{r.seconds},{r.volts},{r.amperes * 1000}"),
        "--column current=X",
        "mΩ",
    ),
    "bare microamperes": (
        written("Time (s),Voltage (V),Current", lambda r: f"{r.seconds},{r.volts},{r.amperes * 10**6}"),
        "",
        "mΩ",
    ),
    **{
        f"a bare current in steps of {size} A, by the capacity": (
            written(
                "Time (s),Voltage (V),Current,mAh",
                lambda r, size=size: f"{r.seconds},{r.volts},{r.amperes / size:.0f},{r.ampere_hours * 1000:.0f}",
            ),
            "",
            "times the charge",
        )
        for size in (0.1, 0.01)
    },
    **{
        f"an unsigned current beside the states {states}": (
            written(
                "Time (s),Voltage (V),Current (A),Mode",
                lambda r, states=states: f"{r.seconds},{r.volts},{abs(r.amperes)},{states[max(r.amperes, -1)]}",
            ),
            "",
            "both charges and discharges",
        )
        for states in ((0, 1, 2), (0, 2, 1), ("-", "IN", "OUT"))
    },
    "a current called Load": (
        written("Time (s),Voltage (V),Load", lambda r: f"{r.seconds},{r.volts},{r.amperes}"),
        "",
        "would be left out",
    ),
    **{
        f"a summary under {header!r}": (
            written("Time (s),Voltage (V),Current (A)", lambda r: f"{r.seconds},{r.volts},{r.amperes}")
            + f"{header}\n2220,2.5,9\n",
            "",
            "columns change",
        )
        for header in ("Length (s),Cutoff (V),Peak (A)", "\nLength,Cutoff,Peak")
    },
    "a capacity that contradicts the current": (
        written(
            "Time (s),Voltage (V),Current (mA),Ah", lambda r: f"{r.seconds},{r.volts},{r.amperes},{r.ampere_hours}"
        ),
        "",
        "times the charge",
    ),
    "a capacity that contradicts the time": (
        written(
            "Time,Voltage (V),Current (A),Capacity (Ah)",
            lambda r: f"{r.seconds / 60},{r.volts},{r.amperes},{r.ampere_hours}",
        ),
        "",
        "times the charge",
    ),
    "a header that the dates contradict": (
        written("Time (s),Date,Voltage (V),Current (A)", lambda r: f"{r.seconds / 60},{r.stamp},{r.volts},{r.amperes}"),
        "",
        "60 times as long",
    ),
    "a step's clock, named by the user": (
        written(
            "A (s),Test Time (s),Voltage (V),Current (A)",
            lambda r: f"{r.step_seconds},{r.seconds},{r.volts},{r.amperes}",
        ),
        "--column time=A",
        "starts anew",
    ),
    "microseconds with nothing beside them": (
        written("t,Voltage (V),Current (A)", lambda r: f"{r.seconds * 10**6},{r.volts},{r.amperes}"),
        "",
        "30 years",
    ),
    "milliseconds with nothing beside them": (
        written("t,Voltage (V),Current (A)", lambda r: f"{r.seconds * 1000},{r.volts},{r.amperes}"),
        "",
        "which is unlikely",
    ),
    "a spreadsheet's dates": (
        written("Time,Voltage (V),Current (A)", lambda r: f"{46000 + r.seconds / 86400},{r.volts},{r.amperes}"),
        "",
        "spreadsheet",
    ),
    **{
        f"a pack of {count}": (
            written("Time (s),Voltage (V),Current (A)", lambda r, n=count: f"{r.seconds},{r.volts * n},{r.amperes}"),
            "",
            f"--pack-cells {count}",
        )
        for count in (2, 4)
    },
    "far too few cells in a pack": (
        written("Time (s),Voltage (V),Current (A)", lambda r: f"{r.seconds},{r.volts * 4},{r.amperes}"),
        "--pack-cells 1",
        "--pack-cells 4",
    ),
    "a pack beside its lowest cell": (
        written(
            "Time (s),Voltage (V),Min cell (V),Current (A)",
            lambda r: f"{r.seconds},{r.volts + 8},{r.volts},{r.amperes}",
        ),
        "",
        "weak cell",
    ),
    "a pack in hundredths of a volt": (
        written("Time (s),Voltage,Current (A)", lambda r: f"{r.seconds},{r.volts * 400:.1f},{r.amperes}"),
        "",
        "low for a cell",
    ),
    "two devices in turn": (
        written(
            "device,Time (s),Voltage (V),Current (A)",
            lambda r: f"a,{r.seconds},{r.volts},{r.amperes}\nb,{r.seconds},3.2,0",
        ),
        "",
        "several channels",
    ),
    "two likely currents": (
        written("Time (s),Voltage (V),Iavg,Iinst", lambda r: f"{r.seconds},{r.volts},{r.amperes},{r.amperes}"),
        "",
        "would be left out",
    ),
    "a current under any name": (
        written("Time (s),Voltage (V),Hall", lambda r: f"{r.seconds},{r.volts},{r.amperes}"),
        "",
        "would be left out",
    ),
    "no header": (written("", lambda r: f"{r.seconds},{r.volts},{r.amperes}"), "", "no column is known"),
    "a last column without a name": (
        written("Time (s),Voltage (V)", lambda r: f"{r.seconds},{r.volts},{r.amperes}"),
        "",
        "would be left out",
    ),
    "several channels": (
        written(
            "Channel,Time (s),Voltage (V),Current (A)",
            lambda r: "\n".join(f"{channel},{r.seconds},{r.volts},{r.amperes}" for channel in (1, 2)),
        ),
        "",
        "several channels",
    ),
    "the newest row first": (
        written("Time (s),Voltage (V),Current (A)", lambda r: f"{r.seconds},{r.volts},{r.amperes}", ROWS[::-1]),
        "",
        "backwards",
    ),
    "two tables": (
        written("Time (s),Voltage (V),Current (A)", lambda r: f"{r.seconds},{r.volts},{r.amperes}")
        + written("Current (A),Time (s),Voltage (V)", lambda r: f"{r.amperes},{r.seconds},{r.volts}"),
        "",
        "columns change",
    ),
    "a comma that may group thousands": (
        written("Time (s);Voltage (mV);Current (A)", lambda r: f"{r.seconds};{r.volts * 1000:,.0f};{r.amperes}"),
        "",
        "thousands",
    ),
    "over 500 columns": (
        written(
            "Time (s),Voltage (V),Current (A)" + "".join(f",Temp {place} (C)" for place in range(510)),
            lambda r: f"{r.seconds},{r.volts},{r.amperes}" + ",25" * 510,
        ),
        "",
        "only 500",
    ),
}


@pytest.mark.parametrize("kind", [pytest.param(kind, marks=[pytest.mark.slow] * ("500" in kind)) for kind in ASKED])
def test_a_refusal_names_its_cause_and_its_first_suggestion_leads_to_the_right_figures(replayed, kind):
    text, options, cause = ASKED[kind]
    result = replayed(text, options)
    assert isinstance(result, str)
    assert cause in result
    for _ in range(4):
        if isinstance(result, str):
            offered = suggestions(result)
            assert offered, result
            for other in offered[1:3]:  # each is accepted: it is read, or asks something else
                assert replayed(text, f"{options} {other}") != result
            options += " " + offered[0]
            result = replayed(text, options)
    assert isinstance(result, dict), (options, result)
    assert result["input"] == RIGHT


@pytest.mark.parametrize(
    ("kind", "options", "figure", "value", "warning"),
    [
        ("bare milliamperes", "--column current=Current:A", "discharge_max", 2000, "mΩ"),
        ("a header that the dates contradict", "--column time=Time:s", "duration", 37, "60 times as long"),
        ("a pack of 2", "--column cell1=Voltage*1", "cell_max", 7.8, "no single cell"),
        ("a pack of 4", "--pack-cells 2", "cell_max", 7.8, "no single cell"),
    ],
)
def test_what_the_user_gives_is_obeyed_with_a_warning(replayed, kind, options, figure, value, warning):
    result = replayed(ASKED[kind][0], options)
    assert isinstance(result, dict), result
    assert result["input"][figure] == pytest.approx(value)
    assert [each for each in result["warnings"] if warning in each]


def test_an_unsigned_current_that_flows_both_ways_is_noticed(replayed):
    text = written("Time (s),Voltage (V),Current (A)", lambda r: f"{r.seconds},{r.volts},{abs(r.amperes)}")
    assert "both charges and discharges" in replayed(text)
    assert replayed(text, suggestions(replayed(text))[0])["input"] == FIGURES | {
        "discharge_max": None,
        "charge_max": None,
    }
    assert [each for each in replayed(text, "--positive discharge")["warnings"] if "flows both ways" in each]


def course(*stretches, late=0):
    """A cell of 45 mΩ that moves by 0.3 V an Ah, a row a minute. Each stretch is its amperes and its rows."""
    amperes = [each for each, rows in stretches for _ in range(rows)]
    volts = [3.8 + 0.005 * sum(amperes[:row]) + 0.045 * each for row, each in enumerate(amperes)]
    return [(60 * row, volts[min(max(row - late, 0), len(volts) - 1)], each) for row, each in enumerate(amperes)]


def without_sign(rows):
    return written("Time (s),Voltage (V),Current (A)", lambda row: f"{row[0]},{row[1]:.3f},{abs(row[2])}", rows)


@pytest.mark.parametrize(
    "stretches",
    [
        [(-2, 20), (2, 20)],
        [(2, 20), (-2, 8)],
        [(-2, 20), (1, 20)],
        [(0, 5), (-1, 20), (1, 20), (0, 5)],
        [(-1, 20), (0.5, 40)] * 3,
        [(0, 2), (-2, 2), (0, 2), (1, 2)],
        [(0, 5), (-3, 3), (0, 1), (2, 1), (-1, 9)] * 3,  # a pulse test
        [(0, 5), (-3, 3), (0, 4), (2.2, 3), (-1, 9), (0, 5)],
        [(-10, 1), (-4, 1), (-7, 1), (-1, 1), (-0.1, 1), (0.2, 1), (0.9, 1), (0.1, 1), (-2, 1)] * 5,  # braking
    ],
)
def test_an_unsigned_current_is_noticed_without_a_rest_and_in_a_few_rows(replayed, stretches):
    assert "both charges and discharges" in replayed(without_sign(course(*stretches)))


@pytest.mark.parametrize("late", [-1, 0, 1])
@pytest.mark.parametrize("rest", [1, 2, 5])
def test_pulses_of_one_row_keep_their_sign_when_the_voltage_is_a_row_late_or_early(replayed, rest, late):
    found = replayed(without_sign(course((0, 3), *[(-2, 1), (0, rest)] * 6, (0, 2), late=late)))["input"]
    assert (found["discharge_max"], found["charge_max"]) == (2, 0)


def test_a_drive_cycle_that_relaxes_between_its_peaks_is_no_unsigned_current(replayed):
    chance = random.Random(3)
    for _ in range(10):
        rows, resting, polarised, settles = [], 4.1, 0.0, chance.choice([5, 30, 100])
        for _ in range(30):
            amperes = chance.choice([0.5, 1, 3, 10])
            for _ in range(chance.choice([5, 20, 150])):
                resting -= amperes / 10_000
                polarised += (0.015 * amperes - polarised) / settles
                rows.append((len(rows), resting - polarised - 0.02 * amperes + chance.gauss(0, 0.001), amperes))
        assert replayed(without_sign(rows))["input"]["charge_max"] == 0


def test_a_long_trend_decides_between_two_steps_that_disagree(replayed):
    rows = course((0, 2), (2, 40))
    found = replayed(without_sign([*rows, (2600, rows[-1][1] + 0.008, 0.1)]))
    assert (found["input"]["charge_max"], found["input"]["discharge_max"]) == (2, 0)


def test_a_resistance_that_a_coin_cell_could_have_in_milliamperes_checks_no_unit(replayed):
    rows = [(seconds, 3.8 + (volts - 3.8) / 4, amperes) for seconds, volts, amperes in course((0, 3), (-2, 9), (0, 3))]
    text = written("Time (s),Voltage (V),Current", lambda row: ",".join(map(str, row)), rows)
    assert [each for each in replayed(text)["warnings"] if "has no unit" in each]


@pytest.mark.parametrize(
    "text",
    [
        written("Voltage (V),Current (A),Note", lambda r: f"{r.volts},{r.amperes},{'x' * (r.number == 9)}"),
        written("Voltage(V) Current(A)", lambda r: f"{r.volts} {r.amperes}"),
        written("", lambda r: f"Voltage: {r.volts} V\nCurrent: {r.amperes} A"),
        written(
            "Time,Voltage (V),Current (A)", lambda r: f"{r.stamp:%d} mars {r.stamp:%Y %H:%M},{r.volts},{r.amperes}"
        ),
    ],
    ids=["commas", "spaces", "labelled", "a clock that cannot be read"],
)
def test_rows_without_a_clock_are_read_at_the_interval_given(replayed, text):
    assert "--interval" in replayed(text)
    assert replayed(text, "--interval 0.5min")["input"] == RIGHT
    assert "--interval" in replayed(text, "--interval 0")


def test_rows_of_a_name_and_a_value_are_not_mixed(replayed):
    text = written("time_s,name,value", lambda r: f"{r.seconds},voltage,{r.volts}\n{r.seconds},current,{r.amperes}")
    options = "--column cell1=value"
    assert (
        replayed(text, f"{options} {suggestions(replayed(text, options))[0]}")["input"]["cell_min"]
        == FIGURES["cell_min"]
    )


def test_a_voltage_that_only_relaxes_shows_no_sign_but_two_counters_do(replayed):
    def row(r):  # 1 A of charge, just after a far larger one
        return f"{r.seconds},{3.4 + 0.1 * 0.9**r.number:.4f},1,{r.seconds / 3600},0"

    alone = replayed(written("Time (s),Voltage (V),Current (A),X,Y", row))
    assert alone["understood"]["current"].endswith("positive is charge")
    assert [each for each in alone["warnings"] if "positive is assumed" in each]
    counted = replayed(written("Time (s),Voltage (V),Current (A),Charge Capacity (Ah),Discharge Capacity (Ah)", row))
    assert "positive is charge, by the charge counted" in counted["understood"]["current"]


def test_a_charge_in_two_steps_is_no_unsigned_current(replayed):
    course = [(3.2, 0)] * 3 + [(3.4 + step / 50, 6) for step in range(10)] + [(3.5, 0)]
    course += [(3.38 + 0.1 * 0.8**step, 1) for step in range(20)]
    text = written(
        "Time (s),Voltage (V),Current (A)", lambda each: f"{each[0]},{each[1][0]},{each[1][1]}", enumerate(course)
    )
    assert (replayed(text)["input"]["charge_max"], replayed(text)["input"]["discharge_max"]) == (6, 0)


@pytest.mark.parametrize(
    ("field", "warning"), [(lambda amperes: "", "is empty"), (lambda amperes: amperes * 1000 % 65536, "may be -2000")]
)
def test_a_current_that_was_spoilt_in_saving_is_warned_of(replayed, field, warning):
    text = written("Time (s),Current (mA),Voltage (V)", lambda r: f"{r.seconds},{field(r.amperes)},{r.volts}")
    assert [each for each in replayed(text, "--positive discharge")["warnings"] if warning in each]


def test_chosen_lines_keep_the_files_header(replayed):
    found = replayed(READ["one time in two units"], "--lines 12-21")["input"]
    assert (found["rows"], found["duration"], found["discharge_max"]) == (10, 270, 2)


def test_a_state_column_without_words_is_refused(replayed):
    text = written(
        "Time (s),Voltage (V),Current (A),Mode", lambda r: f"{r.seconds},{r.volts},{r.amperes},{r.amperes % 3}"
    )
    assert (
        replayed(text, "--column state=Mode " + suggestions(replayed(text, "--column state=Mode"))[0])["input"] == RIGHT
    )


def test_a_pin_trace_is_no_guess(replayed):
    result = replayed(written("time_s,cell1_v,current_a", lambda r: f"{r.seconds},{r.volts * 2},{-r.amperes}"))
    assert (result["input"]["cell_max"], result["input"]["charge_max"]) == (7.8, 2)
    assert "confirms" not in result["understood"]["current"]
    assert [each for each in result["warnings"] if "disagrees" in each]


def test_a_unit_that_nothing_checks_is_a_warning(replayed):
    result = replayed(written("Time,Voltage,Current", lambda r: f"{r.seconds},3.7,{r.amperes}"))
    assert [each.split()[0] for each in result["warnings"] if "has no unit" in each] == ['"Time"', '"Current"']
    assert "confirms" not in result["understood"]["current"]


@pytest.mark.slow
def test_any_mix_of_units_and_signs_is_read_right_or_asked_about_or_warned_of(replayed):
    chance = random.Random(17)
    right = 0
    for _ in range(120):
        time, seconds = chance.choice([("s", 1), ("ms", 1e-3), ("us", 1e-6), ("min", 60), ("h", 3600)])
        current, amperes = chance.choice([("A", 1), ("mA", 1e-3), ("A", -1), ("mA", -1e-3)])
        voltage, volts = chance.choice([("V", 1), ("mV", 1e-3), ("V", 1 / 3)])
        columns = {
            "Time" + f" ({time})" * chance.randrange(2): [row.seconds / seconds for row in ROWS],
            "Voltage" + f" ({voltage})" * chance.randrange(2): [row.volts / volts for row in ROWS],
            "Current" + f" ({current})" * chance.randrange(2): [row.amperes / amperes for row in ROWS],
        }
        if chance.randrange(2):
            columns["Date"] = [row.stamp for row in ROWS]
        if chance.randrange(2):
            columns["Capacity (mAh)"] = [round(row.ampere_hours * 1000) for row in ROWS]
        text = written(",".join(columns), lambda row: ",".join(map(str, row)), zip(*columns.values(), strict=True))
        options, result = "", replayed(text)
        for _ in range(4):
            if isinstance(result, str):
                options += " " + ("--pack-cells 3" if "--pack-cells 3" in result else suggestions(result)[0])
                result = replayed(text, options)
        assert isinstance(result, dict), (text[:200], options, result)
        right += result["input"] == RIGHT
        unchecked = "Time" in columns and not {"Date", "Capacity (mAh)"} & set(columns)
        assert result["input"] == RIGHT or unchecked, (text[:200], options, result["input"])
        assert result["input"] == RIGHT or any("has no unit" in each for each in result["warnings"]), (
            text[:200],
            options,
        )
    assert right > 100

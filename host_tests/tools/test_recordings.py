"""Reading recordings. The small files here are the project's own, written in each instrument's style."""

import csv

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellwarden_tools.errors import UserError
from cellwarden_tools.recordings.apply import numbers
from cellwarden_tools.recordings.options import Options
from cellwarden_tools.recordings.parse import text as texts
from cellwarden_tools.recordings.recording import Recording

TIMES, VOLTS, AMPS = [0, 60, 120, 180], [3.7, 3.8, 3.5, 3.6], [0, 1.5, -2.5, 0]
PLAIN = "Time (s),Voltage (V),Current (A)\n0,3.7,0\n60,3.8,1.5\n120,3.5,-2.5\n180,3.6,0\n"


@pytest.fixture
def read(tmp_path):
    def run(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        with Recording(path, Options(**options)) as recording:
            chunks = list(recording.chunks())
        recording.data = {
            role: np.concatenate([chunk[role] for chunk in chunks]).round(6).tolist() for role in recording.roles
        }
        return recording

    return run


def rows(header, row):
    """The same four samples under any header. `row` formats one from t, v and i."""
    return header + "\n" + "".join(row(t, v, i) + "\n" for t, v, i in zip(TIMES, VOLTS, AMPS, strict=True))


def state(i, words="CDR"):
    return words[0] if i > 0 else words[1] if i < 0 else words[2]


STYLES = {
    "arbin": rows(
        "Data_Point,Test_Time(s),Date_Time,Step_Time(s),Current(A),Voltage(V),Aux_Voltage_1(V),dV/dt(V/s)",
        lambda t, v, i: f"1,{t},01/02/2026 10:0{t // 60}:00,0,{i},{v},0.1,0",
    ),
    "maccor": rows(
        "Today's Date\t01/02/2026\nRec#\tTest (Min)\tStep (Min)\tAmps\tVolts\tState",
        lambda t, v, i: f"1\t{t / 60}\t0\t{abs(i)}\t{v}\t{state(i)}",
    ),
    "maccor with days": rows(
        "Rec#\tTestTime\tAmps\tVolts\tState", lambda t, v, i: f"1\t  1d 00:0{t // 60}:0\t{abs(i)}\t{v}\t{state(i)}"
    ),
    "neware": rows(
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time\n,Step Index,Step Type,Step Time,End Voltage(V)\n"
        ",,DataPoint,Time,Total Time,Current(mA),Voltage(V),V1(V)\n1,0.1,0.2,00:03:00",
        lambda t, v, i: f",1,Rest,00:01:00,3.1\n,,1,00:00:00,25:0{t // 60}:00,{i * 1000},{v},0",
    ),
    "biologic": rows(
        "EC-Lab ASCII FILE\nNb header lines : 4\nEwe ctrl range : min = 0,00 V, max = 5,00 V\n"
        "mode\tNs\ttime/s\tcontrol/V\tEwe/V\t<I>/mA\t",
        lambda t, v, i: f"1\t0\t{t:.4E}\t4,2\t{v:.4E}\t{i * 1000:.4E}".replace(".", ","),
    ),
    "basytec": rows(
        "~Resultfile from Basytec\n~Start of Test: 02.01.2026 10:00:00\n"
        "~Time[h] DataSet t-Step[h] Command U[V] I[A] T1[°C]",
        lambda t, v, i: f"{t / 3600:.12f} 1 0 {state(i, ('Charge', 'Discharge', 'Pause'))} {v} {i} 25",
    ),
    "novonix": rows(
        "[Summary]\nCapacity (Ah): 1\n[Data]\n"
        "Date and Time,Run Time (h),Step Time (h),Current (A),Potential (V),Circuit Temperature (°C)",
        lambda t, v, i: f"1/2/2026 10:00:00 AM,{t / 3600:.12f},0,{i},{v},30",
    ),
    "digatron": rows(
        "\nMeasurement ID,64\n\nStatus,Step Time,Prog Time,Voltage,Current,\n[],[ss.xxx],[ss.xxx],[V],[A],",
        lambda t, v, i: f"PAU,0,{t + 0.281},{v},{i},",
    ),
    "battery data format": rows("Test Time / s,Voltage / V,Current / A", lambda t, v, i: f"{t},{v},{i}"),
    "pybamm": rows("Time [s],Current [A],Terminal voltage [V]", lambda t, v, i: f"{t},{-i},{v}"),
    "icharger": rows(
        "", lambda t, v, i: f"$1;1;{t * 1000};1;0;{i * 100:.0f};12000;3700;0;380;0;{v * 1000:.0f};0;0;0;0;0;0;0;0;0;45"
    ).lstrip(),
    "bms": rows(
        "timestamp;pack_voltage_mV;current_mA;cell01_mV;cell02_mV;min_cell_mV",
        lambda t, v, i: f"2026-01-02T10:0{t // 60}:00Z;3700;{i * 1000};{v * 1000};0;3000",
    ),
    "date and time apart": rows(
        "Date,Time,Voltage (V),Current (A)",
        lambda t, v, i: (
            f"{['28/02/2026,23:58', '28/02/2026,23:59', '01/03/2026,00:00', '01/03/2026,00:01'][t // 60]}:00,{v},{i}"
        ),
    ),
    "month first": rows(
        "DateTime,Voltage (V),Current (A)",
        lambda t, v, i: (
            f"{['1/2/26 11:58 PM', '1/2/26 11:59 PM', '1/3/26 12:00 AM', '1/3/26 12:01 AM'][t // 60]},{v},{i}"
        ),
    ),
    "past midnight": rows(
        "Time,Voltage (V),Current (A)", lambda t, v, i: f"{['23:58', '23:59', '00:00', '00:01'][t // 60]}:00,{v},{i}"
    ),
    "days": rows("Time (days),Voltage (V),Current (A)", lambda t, v, i: f"{t / 86400:.15f},{v},{i}"),
    "two currents": rows(
        "Time (s),Voltage (V),Charge Current (A),Discharge Current (A)",
        lambda t, v, i: f"{t},{v},{max(i, 0)},{max(-i, 0)}",
    ),
    "by hand": rows(
        "Tuesday's test, cell 7\n\nminutes, volts, amps, notes",
        lambda t, v, i: f'{t // 60}, {v}, {i}, "fine, I think"\n',
    ),
    "units in the cells": rows("time;voltage;current", lambda t, v, i: f"{t} s;{v} V;{i * 1000} mA"),
    "german": rows("Zeit [s];Spannung [mV];Strom [A]", lambda t, v, i: f"{t};{v:.3f},0;" + f"{i}".replace(".", ",")),
    "semicolons": PLAIN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": rows(
        "Time (s),Voltage (V),Current (A)", lambda t, v, i: f'{t},"{v}","{i}"'.replace(".", ",")
    ),
    "a separator hint": "sep=;\n" + PLAIN.replace(",", ";"),
    "a minus in brackets": PLAIN.replace("-2.5", "(2.5)"),
    "a note of two lines": rows("note,time (s),voltage (V),current (A)", lambda t, v, i: f'"a\nb",{t},{v},{i}'),
    "a row of totals": rows("n,time (s),voltage (V),current (A)", lambda t, v, i: f"1,{t},{v},{i}") + "Total,360,1,1\n",
    "carriage returns": PLAIN.replace("\n", "\r"),
    "no last line end": PLAIN.strip(),
    "utf-16": PLAIN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": PLAIN.encode("utf-16-be"),
    "utf-8 with a mark": PLAIN.encode("utf-8-sig"),
    "windows-1252": rows("Time (µs),Voltage (V),Current (A),T (°C)", lambda t, v, i: f"{t}e6,{v},{i},25").encode(
        "cp1252"
    ),
    "chinese": rows("时间(s),电压(V),电流(A)", lambda t, v, i: f"{t},{v},{i}").encode("gbk"),
}


@pytest.mark.parametrize("style", STYLES)
def test_every_style_gives_the_same_samples(read, style):
    data = read(STYLES[style]).data
    assert (data["time"], data["cell1"], data["current"]) == (TIMES, VOLTS, AMPS)
    assert "cell2" not in data


def test_the_public_recordings_give_their_known_values(reference):
    with (reference / "logs" / "facts.csv").open() as file:
        facts = list(csv.DictReader(file))
    assert len(facts) == 8
    for fact in facts:
        with Recording(reference / "logs" / fact.pop("file")) as recording:
            chunks = list(recording.chunks())
        time = np.concatenate([chunk["time"] for chunk in chunks])
        cells = np.concatenate([[chunk[cell] for cell in recording.cells] for chunk in chunks], axis=1)
        crossings = [time[passed][0] if passed.any() else None for passed in (cells.max(0) > 4.1, cells.min(0) < 2.8)]
        expected = [pytest.approx(float(value), abs=6e-4) if value else None for value in fact.values()]
        assert [*recording.summary().values(), *crossings] == expected, recording.path


@pytest.mark.parametrize(
    ("times", "mended", "warning"),
    [
        ("0 10 0 20 30", [0, 9.5, 10, 20, 30], "gave 1 rows whose time jumped back"),
        ("0 10 0 0 20", [0, 10 - 2 / 3, 10 - 1 / 3, 10, 20], "gave 2 rows whose time jumped back"),
        ("0 10 9999 20 30", [0, 9.5, 10, 20, 30], "gave 1 rows whose time jumped ahead"),
        ("0 10 20 30 0 10 20", [0, 10, 20, 30, 40, 50, 60], "joined 1 restarts"),
        ("5 10 10 10 20", [0, 5 - 2 / 3, 5 - 1 / 3, 5, 15], "found 2 repeated time stamps"),
    ],
)
def test_faults_of_the_clock_are_mended_and_counted(read, times, mended, warning):
    recording = read("time (s),voltage (V)\n" + "".join(f"{t},3.7\n" for t in times.split()))
    assert recording.data["time"] == pytest.approx(mended, abs=1e-6)
    assert any(warning in line for line in recording.warnings)


@pytest.mark.parametrize(
    ("extra", "warning"),
    [
        ("\n,,\n", "skipped 2 empty rows"),
        ("Time (s),Voltage (V),Current (A)\n", "skipped 1 repeated headers"),
        ("paused by operator\n", "skipped 1 rows without a time"),
        ("90,3,7,0\n", "skipped 1 rows with too many fields"),
    ],
)
def test_lines_that_are_no_readings_are_skipped_and_counted(read, extra, warning):
    recording = read(PLAIN.replace("120,", extra + "120,"))
    assert (recording.data["cell1"], recording.warnings) == (VOLTS, [warning])


def test_a_missing_value_holds_and_a_last_row_cut_short_is_dropped(read):
    recording = read(PLAIN.replace("3.6", "N/A") + "240,3.")
    assert recording.data["cell1"] == [3.7, 3.8, 3.5, 3.5]
    assert len(recording.warnings) == 2


def test_an_unconnected_sensor_is_ignored_and_the_next_is_used(read):
    recording = read(rows("Time (s),Voltage (V),T1 (C),T2 (F)", lambda t, v, i: f"{t},{v},-2500,77"))
    assert recording.data["temp"] == [25] * 4
    assert "-2500" in recording.warnings[0]


def test_the_account_names_the_columns_their_units_and_the_sign(read):
    understood = read(STYLES["pybamm"]).understood
    assert understood["cell1"] == '"Terminal voltage [V]" in V'
    assert understood["current"] == '"Current [A]" in A; positive is discharge, by the voltage\'s response'


def test_a_sign_that_the_voltage_does_not_show_is_assumed_with_a_warning(read):
    assert "positive is assumed" in read(rows("time,voltage,current", lambda t, v, i: f"{t},3.7,{i}")).warnings[-1]


def test_a_given_sign_wins_but_is_checked(read):
    recording = read(PLAIN, positive="discharge")
    assert recording.data["current"] == [-amps for amps in AMPS]
    assert "disagrees" in recording.warnings[0]


SCOPE = "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,1e-4\n0,1.85,0.00,\n1,1.85,0.25,\n2,1.85,0.25,\n"


@pytest.mark.parametrize(
    "content",
    [SCOPE, "x-axis,1,2\nsecond,Volt,Volt\n-1e-3,1.85,0\n-0.9e-3,1.85,0.25\n-0.8e-3,1.85,0.25\n"],
)
def test_an_oscilloscope_file_reads_once_its_channels_are_mapped(read, content):
    with pytest.raises(UserError, match="--column cell1=NAME"):
        read(content)
    data = read(content, columns={"cell1": "#2*2", "vini": "#3"}).data
    assert data == {"time": [0, 0.0001, 0.0002], "cell1": [3.7] * 3, "vini": [0, 0.25, 0.25]}


def test_a_file_without_a_header_reads_by_column_numbers(read):
    data = read(
        PLAIN.split("\n", 1)[1], columns={"time": "#1", "cell1": "#2", "current": "#3:mA*-1000"}, positive="discharge"
    ).data
    assert (data["time"], data["cell1"], data["current"]) == (TIMES, VOLTS, AMPS)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Time (s),Voltage (V)\n", "no rows of numbers"),
        (b"PK\x03\x04" + bytes(100), "spreadsheet"),
        (bytes(range(256)) * 9, "binary"),
        ("1," * 600_000, "over 1 MB"),
        (
            rows("time_s," + ",".join(f"cell{n}_v" for n in range(1, 18)), lambda t, v, i: f"{t}" + f",{v}" * 17),
            "17 cells",
        ),
        (
            rows("time," + ",".join(f"Cell {n}" for n in range(1, 25)), lambda t, v, i: f"{t}" + f",{v}" * 24),
            "24 cells",
        ),
        (rows("time,cell1,cell3", lambda t, v, i: f"{t},{v},{v}"), "gap"),
        (
            rows("time,Voltage (V),Potential (V)", lambda t, v, i: f"{t},{v},{v}"),
            '--column cell1=NAME.*"Voltage .V.", "Potential .V."',
        ),
        (rows("time,Voltage (V)", lambda t, v, i: f"{t},{v * 4}"), "no single cell"),
        (rows("time,Voltage,Current", lambda t, v, i: f"{t},{v * 1000},{i}"), "A or mA"),
        (rows("time,Voltage,Current (kW)", lambda t, v, i: f"{t},{v},{i}"), "no unit of current"),
        (rows("time,Voltage", lambda t, v, i: f"0:0{t // 60},{v}"), "h:m or m:s"),
        ("time,Voltage,Current\n0,3.7,0\n1,3.8,1\n2,3.7,0\n3,3.6,1\n4,3.7,0\n", "--positive"),
        (PLAIN.replace("3.", "3,").replace(".5", ",5"), "cannot be told apart"),
        ("Time (s)\tVoltage (mV)\tCurrent (mA)\n0\t3700\t-500\n1\t3600\t-12,500\n", "--decimal"),
        ("Time (s);Voltage (mV)\n0;3.700\n1;3.600\n", "--decimal"),
        (rows("time,voltage", lambda t, v, i: f"{180 - t},{v}"), "runs backwards"),
        (rows("time,voltage", lambda t, v, i: f"{45352.5 + t / 86400},{v}"), "spreadsheet's dates"),
        (rows("time,Channel,voltage", lambda t, v, i: f"{t // 120},{t % 120},{v}"), "several channels"),
        (PLAIN + "Time (s),Current (A),Voltage (V)\n240,0,3.7\n", "columns change"),
        ("time_s,cell1_v,ctl\n0,3.7,low\n1,3.7,hi\n", "low, middle, high or open"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_read_for_certain_is_refused_with_the_remedy(read, content, message):
    with pytest.raises(UserError, match=message):
        read(content)


def test_where_the_blocks_fall_changes_nothing(read, monkeypatch):
    times = [0 if row % 97 == 50 else row % 1300 for row in range(4000)]
    content = "time (s),voltage (V)\n" + "".join(f"{t},{'' if t % 89 == 1 else 3 + t / 2000}\n" for t in times)
    whole = read(content)
    monkeypatch.setattr(texts, "_BLOCK", 130)
    monkeypatch.setattr(numbers, "_CHUNK_ROWS", 7)
    pieces = read(content)
    assert (pieces.data, sorted(pieces.warnings)) == (whole.data, sorted(whole.warnings))
    assert whole.data["time"][-1] == 3999


PIECES = [
    "time",
    "Time (s)",
    "time_s",
    "cell1_v",
    "Voltage",
    "Current (mA)",
    "State",
    "1",
    "-2.5",
    "3,7",
    "3.7",
    "1e999",
    "0:01:02",
    "1/2/2026",
    "nan",
    ",",
    ",",
    ";",
    "\t",
    " ",
    "\n",
    "\n",
    '"',
    "$1",
    "V",
    "\0",
    "é",
]


@given(st.sampled_from([style for style in STYLES.values() if isinstance(style, str)]), st.data())
@pytest.mark.slow
def test_any_damage_gives_a_recording_or_a_clear_refusal(tmp_path_factory, text, data):
    for _ in range(data.draw(st.integers(1, 5))):
        at = data.draw(st.integers(0, len(text)))
        text = text[:at] + data.draw(st.sampled_from(PIECES)) + text[at + data.draw(st.integers(0, 30)) :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text, "utf-8")
    try:
        with Recording(path) as recording:
            for chunk in recording.chunks():
                assert np.isfinite(list(chunk.values())).all() and (np.diff(chunk["time"]) >= 0).all()
    except UserError as error:
        assert str(path) in str(error)


def test_cell_columns_that_read_0_are_absent_unless_they_are_asked_for(read):
    content = rows("time,Cell 1,Cell 2,Cell 3", lambda t, v, i: f"{t},{v},0,0")
    assert [len(read(content, cells=cells).cells) for cells in (None, 2)] == [1, 2]

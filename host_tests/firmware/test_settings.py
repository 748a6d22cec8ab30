"""Parts, overrides and units."""

import csv
import re
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellwarden.families import thermistor
from cellwarden.logic import Logic
from cellwarden.settings import Settings, overrides, parts, units


def test_there_are_211_parts_and_none_warns():
    every = [Settings(name) for name in parts.names()]
    assert Counter(s.family.NAME for s in every) == {
        "S-82A1A": 36,
        "S-8253C/D": 14,
        "S-8245B/D": 4,
        "S-8244": 10,
        "S-8209A": 71,
        "DW01A": 1,
        "PACK": 4,
        "BQ2970": 18,
        "S-8261": 41,
        "HY2120": 12,
    }
    for settings in every:
        assert Settings(settings.part, None, {"vcu": settings.values["vcu"]}).warnings == [], settings.part


def test_a_parts_settings_are_its_datasheets():
    assert Settings("S-82A1AAB").values == dict(
        first_connection="on",
        vcu=4.47,
        vcl=4.27,
        vdl=2.5,
        vdu=2.8,
        vdiov1=0.048,
        vshort=0.14,
        vciov=-0.031,
        tcu=1,
        tdl=0.128,
        tdiov1=0.016,
        tshort=0.00028,
        tciov=0.008,
        zero_volt_charge=True,
        power_down=False,
        overcurrent_release="vriov",
        rriov=0.8,
    )
    assert [Settings(name).values["zero_volt_charge"] for name in ("S-82A1AAY", "S-82A1AAZ")] == [True, False]
    assert [Settings(name).cells for name in ("S-8253CAA", "S-8253DAA", "S-8245BAA", "S-8244AAA", "S-8209AAA")] == [
        2,
        3,
        5,
        4,
        3,
    ]


@pytest.mark.parametrize(
    ("file", "keys", "count"),
    [
        ("s82a1a.txt", "vcu vcl vdl vdu vdiov1 vdiov2 vshort vciov", 36),
        ("s8253.txt", "vcu vcl vdl vdu vdiov1", 14),
        ("s8245.txt", "vcu vcl vdl vdu vdiov1 vdiov2 vshort vciov", 4),
        ("s8244.txt", "vcu vcd", 10),
    ],
)
def test_every_level_matches_the_datasheets_table(reference, file, keys, count):
    text = (reference / "datasheets" / file).read_text("utf-8")
    checked = set()
    for name, row in re.findall(r"^(S-8\S+)\t(\d\.\d+ .*)", text, re.MULTILINE):
        s = Settings(name.replace("□", "x")).values
        s["vcd"] = s["vcu"] - s["vcl"]
        listed = [re.match(r"([-–]?[\d.]+)?", cell)[1] for cell in row.split("\t")]
        for key, value in zip(keys.split(), listed, strict=False):
            assert s.get(key) == (value and pytest.approx(float(value.replace("–", "-")))), (name, key)
        checked.add(name[:9])
    assert len(checked) == count


def test_every_s8209a_matches_its_product_table(reference):
    with (reference / "datasheets" / "s8209a_products.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 71
    for row in rows:
        s = Settings(row.pop("part")).values
        assert s["discharge_balance"] == (row.pop("discharge_balance") == "yes")
        assert {key: s[key] for key in row} == {key: float(value) for key, value in row.items()}


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("s-82a1aab", "S-82A1AAB"),
        ("S82A1AAB", "S-82A1AAB"),
        ("S-82A1AAB-I6T1U", "S-82A1AAB"),
        ("S-8244AAAFN-CEA-T2", "S-8244AAA"),
    ],
)
def test_names_are_taken_as_people_type_them(typed, name):
    assert Settings(typed).part == name


@pytest.mark.parametrize("typed", ["S-82A1AXB", "S-82A1AABX", "82A1AAB"])
def test_an_unknown_name_gets_the_nearest_ones(typed):
    with pytest.raises(ValueError, match=r"unknown part .* S-82A1AAB"):
        Settings(typed)


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("4.25", "V", 4.25),
        ("4.25V", "V", 4.25),
        ("4250mV", "V", 4.25),
        (" −31 mV", "V", -0.031),
        ("280us", "s", 280e-6),
        ("280µs", "s", 280e-6),
        ("280μs", "s", 280e-6),
        ("2min", "s", 120),
        ("0.1uF", "F", 1e-7),
        ("100nF", "F", 1e-7),
        ("5mOhm", "Ohm", 0.005),
        ("5mΩ", "Ohm", 0.005),
        ("8.31MOhm", "Ohm", 8.31e6),
        ("10k", "Ohm", 1e4),
        ("1e3mV", "V", 1),
        ("80%", "", 0.8),
        ("-10°C", "C", -10),
    ],
)
def test_values_are_read_with_their_units(text, unit, value):
    assert units.parse(text, unit) == value


@given(
    st.text("0123456789.-+eEmuµnkMVsF ", max_size=8) | st.text() | st.floats() | st.integers() | st.none(),
    st.sampled_from(["V", "s", "F", "Ohm", ""]),
)
def test_any_value_gives_a_finite_number_or_a_clear_refusal(value, unit):
    try:
        assert abs(units.parse(value, unit)) < 1e30
    except ValueError as error:
        assert "is not a number" in str(error) or "is too large" in str(error)


@pytest.mark.parametrize(
    ("part", "given_", "key"),
    [
        ("S-82A1AAB", {"vcl": 4.5}, "vcl"),
        ("S-82A1AAB", {"vcu": 4.2}, "vcu"),
        ("S-82A1AAB", {"vdu": 2.4}, "vdu"),
        ("S-82A1AAB", {"vdu": 4.3}, "vdu"),
        ("S-82A1AAB", {"vdiov1": 0.14}, "vdiov1"),
        ("S-82A1AAI", {"vdiov2": 0.02}, "vdiov2"),
        ("S-82A1AAB", {"vdiov2": 0.1}, "tdiov2"),
        ("S-82A1AAB", {"vciov": 0.03}, "vciov"),
        ("S-82A1AAB", {"vdiov1": -0.03}, "vdiov1"),
        ("S-82A1AAB", {"tcu": "1V"}, "tcu"),
        ("S-82A1AAB", {"tshort": 0}, "tshort"),
        ("S-82A1AAB", {"tshort": 280}, "tshort"),
        ("S-82A1AAB", {"vcu": "42V"}, "vcu"),
        ("S-82A1AAB", {"vcu": "nan"}, "vcu"),
        ("S-82A1AAB", {"vcu": True}, "vcu"),
        ("S-82A1AAB", {"vbu": 4.1}, "vbu"),
        ("S-82A1AAB", {"power_down": "maybe"}, "power_down"),
        ("S-82A1AAB", {"overcurrent_release": "load"}, "overcurrent_release"),
        ("S-82A1AAS", {"rriov": 0.5}, "rriov"),
        ("S-8253DAA", {"vciov": -0.1}, "vciov"),
        ("S-8245BAA", {"c_cct": "1uF", "tcu": 1}, "tcu"),
        ("S-8245BAA", {"c_cct": 0.1}, "c_cct"),
        ("S-8245BAA", {"rthcl": "50C"}, "rthcl"),
        ("S-8244AAA", {"c_ict": "2uF"}, "c_ict"),
        ("S-8244AAA", {"tcu": "1ms"}, "tcu"),
        ("S-8209AAA", {"vbl": 4.06}, "vbl"),
        ("S-8209AAA", {"vshort": 0.2}, "tshort"),
        ("S-8209AAA", {"vriov": 1}, "vriov"),
    ],
)
def test_nonsense_is_refused_with_the_keys_name(part, given_, key):
    with pytest.raises(ValueError, match=key):
        Settings(part, None, given_)


@pytest.mark.parametrize(
    ("part", "cells"), [("S-82A1AAB", 2), ("S-8253CAA", 3), ("S-8245BAA", 2), ("S-8209AAA", 17), ("S-8209AAA", 0)]
)
def test_a_wrong_cell_count_is_refused(part, cells):
    with pytest.raises(ValueError, match="cells"):
        Settings(part, cells)


def test_a_sane_value_that_ablic_cannot_make_warns():
    assert Settings("S-82A1AAB", None, {"tdl": "2s"}).warnings == [
        "tdl: 2 s is outside what ABLIC makes (32 ms to 256 ms)"
    ]


def test_a_second_current_level_can_be_taken_away():
    assert not {"vdiov2", "tdiov2"} & set(Settings("S-82A1AAI", None, {"vdiov2": "none"}).values)


@given(st.sampled_from(["S-82A1AAI", "S-8253DAA", "S-8245BAA", "S-8244AAA", "S-8209AAA"]), st.data())
def test_any_overrides_give_a_protector_or_a_refusal_that_names_a_key(part, data):
    keys = Settings(part).family.KEYS.split()
    values = (
        st.floats(-5, 5) | st.floats(0, 1e-6) | st.sampled_from(["true", "charger", "45C", "none", "", "10k", None])
    )
    try:
        settings = Settings(part, None, data.draw(st.dictionaries(st.sampled_from(keys), values, max_size=2)))
    except ValueError as error:
        assert str(error).split(":")[0] in keys
    else:
        Logic(settings)


@pytest.mark.parametrize(("celsius", "ratio"), [(45, 0.670), (0, 0.270), (65, 0.795), (-10, 0.190), (25, 0.5)])
def test_the_default_thermistor_is_the_datasheets(celsius, ratio):
    assert thermistor.ratio(celsius, {}) == pytest.approx(ratio)
    assert thermistor.celsius(ratio, {}) == pytest.approx(celsius, abs=1e-6)


def test_a_temperature_limit_can_be_given_in_celsius_with_the_thermistors_figures():
    # 100 kOhm * exp(3950 * (1 / 323.15 - 1 / 298.15)) = 35.88 kOhm, and 47 / (35.88 + 47) = 0.5671.
    s = Settings("S-8245BAA", None, {"rthch": "50°C", "ntc_r25": "100k", "ntc_b": 3950, "rth": "47kOhm"}).values
    assert s["rthch"] == pytest.approx(0.5671, abs=1e-4)
    assert overrides.show("rth", s["rth"]) == "47 kOhm"


@pytest.mark.parametrize(
    ("part", "key", "value", "offered"),
    [
        ("S-82A1AAB", "tshort", "400us", "280 us or 530 us"),
        ("S-82A1AAB", "tcu", "700ms", "256 ms, 512 ms or 1 s"),
        ("S-82A1AAB", "vshort", "142mV", "steps of 5 mV"),
        ("S-82A1AAB", "vcl", "4.3", "steps of 50 mV"),
        ("S-8253DAA", "vdiov1", "110mV", "steps of 50 mV"),
        ("S-8245BAB", "rcit", "2MOhm", "831 kOhm or 8.31 MOhm"),
        ("S-8245BAB", "vciov", "-105mV", "steps of 10 mV"),
        ("S-8244AAA", "vcl", "4.25", "45 mV, 130 mV, 250 mV or 380 mV"),
    ],
)
def test_a_value_between_the_steps_that_ablic_offers_warns(part, key, value, offered):
    (warning,) = Settings(part, None, {key: value}).warnings
    assert key in warning and offered in warning


@pytest.mark.parametrize(
    ("part", "key", "value"),
    [("S-82A1AAB", "tshort", "530us"), ("S-82A1AAB", "vciov", "-57mV"), ("S-8253DAA", "vdiov1", "120mV")],
)
def test_a_value_on_a_step_or_of_a_listed_part_does_not_warn(part, key, value):
    assert Settings(part, None, {key: value}).warnings == []

"""`make demo`."""

import pytest

from cellwarden_tools.cli import demonstration as demo


def told(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert demo.main() == 0
    assert (tmp_path / "demo.png").read_bytes().startswith(b"\x89PNG")
    return capsys.readouterr().out


@pytest.mark.rp2040
@pytest.mark.quick
def test_the_demo_boots_the_firmware_and_gives_each_cause_in_words(tmp_path, monkeypatch, capsys):
    text = told(tmp_path, monkeypatch, capsys)
    assert "This ran on the emulated RP2040" in text and "demo.png" in text
    assert [line.count("DO OFF") for line in text.splitlines() if "CO on" in line] == [0, 1, 0, 1, 0, 1, 0]
    # 10 A through 5 mOhm, against the S-82A1AAC's levels.
    for cause in (
        "10 A, over 6.8 A for 16 ms",
        "over 36 A after a delay of 280 us",
        "cell 1 at 2.7",
        "2.80 V with a charger",
    ):
        assert cause in text
    assert [line.split()[0] for line in text.splitlines()[-3:]] == ["cellwarden"] * 3


def test_without_an_image_the_demo_falls_back_and_says_so(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("CELLWARDEN_UF2", str(tmp_path / "none.uf2"))
    text = told(tmp_path, monkeypatch, capsys)
    assert "Falling back to the logic alone" in text and "make image" in text
    assert "emulated RP2040" not in text and "short_circuit trips" in text

"""A file's words come out the same in each encoding that editors and instruments write."""

import pytest

from cellwarden_tools.files.text import read_text

ROWS = "".join(f"{second},3.{second % 1000:03},-1.0\n" for second in range(300))
WESTERN = ["t (µs),cell (V),I (µA)", "Zeit,Zellspannung,Stromstärke", "temps,tension,température (°C)", "t,V,T°"]
HEADERS = [(header, "cp1252") for header in WESTERN]
HEADERS += [("时间(s),电压(V)", "gbk"), ("時間(s),電圧(V),電流(A)", "cp932"), ("Время,Напряжение,Ток", "cp1251")]


@pytest.mark.parametrize(("header", "legacy"), HEADERS)
def test_a_few_letters_among_many_numbers_keep_their_meaning(tmp_path, header, legacy):
    for encoding in (legacy, "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        for text in (f"{header}\n0,3.7,0\n", f"{header}\n{ROWS}", f"{ROWS}# {header}\n"):
            (tmp_path / "file").write_bytes(text.replace("\n", "\r\n").encode(encoding))
            assert read_text(tmp_path / "file") == text, encoding


@pytest.mark.parametrize("text", ["", f"\0{ROWS}", f"\x1b[32m25 °C\x1b[0m\n{ROWS}", ROWS + "\0" * 40])
def test_what_a_serial_port_or_a_memory_card_adds_changes_no_other_letter(tmp_path, text):
    (tmp_path / "file").write_bytes(text.encode())
    assert read_text(tmp_path / "file") == text

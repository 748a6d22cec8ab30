"""What an earlier release stored on a board is in force under today's firmware."""

import shutil

import pytest

from cellwarden import families
from cellwarden.board import store
from cellwarden.settings import Settings
from cellwarden_tools.device import boards
from cellwarden_tools.parts import own_family
from cellwarden_tools.toolchain import firmware
from released import FIRST_TWO, RELEASES, entries, files, read
from support.board import Bench

LONGER_THAN_THE_DELAYS_US = 50_000
# A change of the firmware that shows at the pins. No stored part would cut a charge at 4.05 V.
LOWER_VCU = """
_listed = listed
def listed(row):
    return dict(_listed(row), vcu=3.85, vcl=3.7, tcu=0.01)
"""


@pytest.fixture(scope="module")
def changed_firmware(tmp_path_factory):
    """Today's firmware with a lower VCU. A board that ran its stored plan would still have the old one."""
    folder = tmp_path_factory.mktemp("firmware")
    package = shutil.copytree(firmware.PACKAGE, folder / "cellwarden")
    shutil.copy(firmware.boot_script(), folder)
    for family in families.names():
        with (package / "families" / f"{family}.py").open("a") as file:
            file.write(LOWER_VCU)
    return package


def family_of(install):
    return install / "own_family.py" if (install / "own_family.py").exists() else None


def upgraded(install, inputs):
    """The firmware's modules, beside every file that the release stored: its boot.py and its plan too."""
    old = {path.name: path.read_bytes() for path in install.iterdir() if path.is_file()}
    stored = read(install / "settings.json")["settings"]
    return Bench(
        boards.load(str(install)),
        stored["part"],
        stored["cells"],
        inputs=inputs,
        family=family_of(install),
        change_files=lambda files: files.update(old),
    ).started()


@pytest.mark.parametrize("path", files("installs/*/settings.json"))
def test_a_settings_file_is_decoded_whole(path):
    stored, found = read(path)["settings"], store.decode(path.read_bytes())
    assert {key: found.get(key, "missing") for key in stored} == stored


@pytest.mark.parametrize(("release", "name", "expected"), entries("contents.json", "installs", leave_out=FIRST_TWO))
def test_each_stored_override_keeps_its_meaning(release, name, expected):
    """This takes in those that would need seconds to show at the pins, as a temperature does."""
    stored = store.decode((release / name / "settings.json").read_bytes())
    settings = Settings(
        stored["part"], stored["cells"], stored["overrides"], own_family.load(family_of(release / name))
    )
    assert {key: settings.values[key] for key in stored["overrides"]} == pytest.approx(expected["settings"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
def test_each_install_has_a_plan_and_is_listed_for_the_emulator(release):
    with_a_plan = {f"installs/{path.parent.name}" for path in release.glob("installs/*/plan.bin")}
    assert with_a_plan == read(release / "contents.json")["installs"].keys()


@pytest.mark.rp2040
@pytest.mark.parametrize(("release", "name", "expected"), entries("contents.json", "installs"))
def test_an_install_holds_at_the_pins_without_its_stored_plan(monkeypatch, changed_firmware, release, name, expected):
    """Without the override or without the calibration, the level would not lie between `holds` and the next stage."""
    monkeypatch.setattr(firmware, "PACKAGE", changed_firmware)
    bench = upgraded(release / name, expected.get("inputs"))
    if charger := expected.get("wakes"):
        bench.run(LONGER_THAN_THE_DELAYS_US)
        assert bench.gates == (True, False), "it did not wait for its first charger"
        bench.run(LONGER_THAN_THE_DELAYS_US, **charger)
        bench.run(LONGER_THAN_THE_DELAYS_US, vm=0)
    for trip in expected["trips"]:
        for stage, gates in (("holds", (True, True)), ("cuts", (True, False)), ("back", (True, True))):
            bench.run(LONGER_THAN_THE_DELAYS_US, **trip[stage])
            assert bench.gates == gates, (stage, trip[stage])
    if own := expected.get("own"):
        for stage, active in (("holds", False), ("sets", True), ("back", False)):
            bench.run(LONGER_THAN_THE_DELAYS_US, **own[stage])
            assert (bench.rig.asserted[own["spare"]], bench.gates) == (active, (True, True)), stage
            if active:
                status = bench.ask("cellwarden.status()")
                assert (status["status"], status["spare"]) == ([own["status"]], [own["spare"]])
    for volts, gates in ((3.5, (True, True)), (4.05, (False, True))):
        bench.run(LONGER_THAN_THE_DELAYS_US, cell1=volts)
        assert bench.gates == gates, f"the changed VCU is not in force at {volts} V"

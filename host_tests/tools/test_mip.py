"""The compiled packages for `mip`. `test_docs.py` follows the manual's lines for them."""

import json

import pytest
from mpremote import mip

import mip_package
from cellwarden import __version__
from cellwarden.settings import Settings
from cellwarden_tools.device import boards, build
from support.board import Bench


class Flash(dict):
    """Takes what mpremote's own installer writes, in its order."""

    def fs_exists(self, path):
        return True

    def fs_writefile(self, path, data, **_):
        self[path.lstrip("/")] = bytes(data)


def installed(folder, port, other_port):
    mip_package.write(folder, port, other_port)
    assert json.loads((folder / port / "package.json").read_text())["version"] == __version__
    mip._install_package(flash := Flash(), str(folder / port / "package.json"), "", "/lib", None, False)
    return dict(flash)


@pytest.mark.parametrize(("port", "other_port", "names"), [("rp2", "esp32", "pico"), ("esp32", "rp2", "esp32")])
def test_a_package_has_the_very_modules_that_flash_gives_any_board_of_its_port(tmp_path, port, other_port, names):
    files = installed(tmp_path, port, other_port)
    for name in (f"{names}_bare", f"{names}_1s"):
        tree = build.tree(boards.load(name), Settings("S-82A1AAC"))
        modules = {path for path in tree if path.startswith("lib/") and f"ports/{other_port}/" not in path}
        assert len(modules) > 40 and [path for path in modules if files.get(path) != tree[path]] == []
    assert all(path.endswith(".mpy") for path in files)


@pytest.mark.rp2040
def test_a_pico_w_with_ten_cells_starts_soon_and_has_room_to_configure_save_and_report(tmp_path):
    def by_mip(files):
        files.update(installed(tmp_path, "rp2", "esp32"))
        del files["plan.bin"]

    bench = Bench("pico_10s", "PACK-NMC", 10, change_files=by_mip)
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 3e6)
    bench.repl("cellwarden.status(), cellwarden.events()\ncellwarden.configure(vdl=2.9)\ncellwarden.save()")
    bench.chip.power_cycle()
    assert bench.chip.run_until(lambda: bench.gates == (True, True), 450_000)
    assert bench.ask("cellwarden.configure()")["overrides"] == {"vdl": 2.9}


@pytest.mark.rp2040
def test_an_update_that_was_cut_short_before_its_last_file_leaves_the_gates_off(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(mip_package.firmware, "stamp", lambda: 1)
        newer = list(installed(tmp_path, "rp2", "esp32").items())
    for written in (1, len(newer) - 1):
        bench = Bench("pico_1s", "S-82A1AAC", change_files=lambda files, some=newer[:written]: files.update(some))
        assert "not all of one build" in bench.ask("cellwarden.status()")["reasons"][0]
        assert bench.gates == (False, False)


@pytest.mark.rp2040
def test_a_running_board_refuses_the_modules_of_an_update_until_it_is_reset(tmp_path, monkeypatch):
    """They would write a table of another layout for the tick."""
    bench = Bench("pico_1s", "S-82A1AAC").started()
    bench.repl("pass")  # the start has ended, and reads no more files
    with monkeypatch.context() as patch:
        patch.setattr(mip_package.firmware, "stamp", lambda: 1)
        newer = installed(tmp_path, "rp2", "esp32")
    volume = bench.chip.file_system()
    for path, content in newer.items():
        volume.makedirs(path.rpartition("/")[0], exist_ok=True)
        with volume.open(path, "wb") as file:
            file.write(content)
    bench.chip.install(volume)
    bench.repl("import rp2, vfs\nvfs.umount('/')\nvfs.mount(vfs.VfsLfs2(rp2.Flash(), progsize=256), '/')")
    for call in ("configure(vdl=2.9)", "configure(vdl=2.9)", "status()"):
        with pytest.raises(RuntimeError, match="reset the board"):
            bench.repl(f"cellwarden.{call}")
    bench.soft_reset()
    assert bench.ask("cellwarden.configure(vdl=2.9)")["overrides"] == {"vdl": 2.9}

"""The live page, in a real browser."""

import http.client
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect

from support.board import Bench
from support.browser import LOAD, chromium, enter, live_page, running
from support.link import mpremote, served

in_a_browser, emulated = pytest.mark.chromium, pytest.mark.rp2040
expect.set_options(timeout=60_000)


@pytest.fixture
def browser():
    with chromium() as started:
        yield started


@in_a_browser
def test_a_simulated_pack_is_worked_by_keyboard_and_its_scenario_repeats(browser, cli, tmp_path):
    with live_page(browser, "--part", "S-82A1AAC") as (page, server):
        do = page.locator(".gate.do")
        expect(do).to_contain_text("on")
        enter(page, LOAD, "<img src=x>")
        expect(page.locator(".refusal", has_text="give a unit")).to_contain_text("<img src=x>")
        assert page.locator(".bench img").count() == 0
        enter(page, "vcl", "4.9V")
        expect(page.locator(".refusal", has_text="vcl")).to_be_visible()
        enter(page, LOAD, "1A")

        page.get_by_role("switch", name="Short").press("Space")
        expect(do).to_contain_text("OFF")
        expect(page.locator(".reason")).to_contain_text("releases")
        page.locator(".events button").first.press("Enter")
        expect(page.locator(".scope canvas")).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("button", name="Scenario").press("Enter")
        download.value.save_as(tmp_path / "done.toml")
        status, printed, _ = cli("simulate", tmp_path / "done.toml")
        assert status == 0 and "short_circuit" in printed

        page.set_viewport_size({"width": 380, "height": 800})
        page.wait_for_function("document.documentElement.scrollWidth <= 380")
        server.kill()
        expect(page.get_by_text("NO SERVER")).to_be_visible()
        expect(page.get_by_text("● LIVE")).to_be_hidden()


@in_a_browser
@emulated
def test_a_board_on_a_port_obeys_refuses_and_shows_a_pulled_cable(browser):
    bench = Bench("pico_bare", "S-82A1AAC")
    with served(bench) as board, live_page(browser, "--port", board.url) as (page, _):
        expect(page.get_by_text("main.py has been interrupted")).to_be_visible()
        enter(page, "Cell 1, V", "2.5")
        expect(page.locator(".reason")).to_contain_text("overdischarge")
        enter(page, "vcl", "4.9V")
        expect(page.locator(".refusal", has_text="vcl")).to_be_visible()
        page.get_by_role("button", name="Hold off").click()
        expect(page.locator(".gate.co")).to_contain_text("OFF")
        page.get_by_role("button", name="On", exact=True).click()
        expect(page.locator(".gate.co")).to_contain_text("on")
        page.get_by_role("button", name="Save", exact=True).click()
        expect(page.get_by_text("turns both FETs off")).to_be_visible()
        page.get_by_role("button", name="Cancel").click()
        board.unplug()
        expect(page.get_by_text("NOT LIVE")).to_be_visible()
        expect(page.get_by_text("● LIVE")).to_be_visible()


@in_a_browser
@emulated
def test_the_firmware_runs_a_program_beside_the_page_and_serves_its_repl(browser, tmp_path):
    (tmp_path / "main.py").write_text("answer = 42\n")
    arguments = ["--part", "S-82A1AAC", "--board", "pico_1s", "--on", "rp2040", "--main", tmp_path / "main.py"]
    with live_page(browser, *arguments) as (page, _):
        page.get_by_role("switch", name="Short").click()
        expect(page.locator(".gate.do")).to_contain_text("OFF")
        enter(page, "vdl", "2.6V")
        expect(page.get_by_text("VDL 2.600 V")).to_be_visible()
        repl = type("Repl", (), {"url": page.repl_url})
        printed = mpremote(repl, "resume", "exec", "import cellwarden; print(answer, cellwarden.events())")
        assert printed.startswith("42") and "short_circuit" in printed


def test_only_the_pages_own_origin_and_host_are_answered():
    socket_path = "/_nicegui_ws/socket.io/?EIO=4&transport=websocket"
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "Y2VsbHdhcmRlbiB0ZXN0cw=="
    with running("live", "--part", "S-82A1AAC", "--no-browser") as (_, announced):
        address = urlsplit(announced["url"])

        def status(path, headers):
            connection = http.client.HTTPConnection(address.hostname, address.port, timeout=30)
            connection.request("GET", path, headers=headers)
            return connection.getresponse().status

        own = {"Origin": announced["url"]}
        assert address.hostname == "127.0.0.1" and (status("/", own), status(socket_path, upgrade | own)) == (200, 101)
        for foreign in (
            {"Origin": "http://elsewhere.example"},
            {"Origin": "null"},
            {"Origin": "http://127.0.0.1:1"},
            {"Host": f"elsewhere.example:{address.port}"},
            {"Sec-Fetch-Site": "cross-site"},
        ):
            assert (status("/", foreign), status(socket_path, upgrade | foreign)) == (403, 403), foreign


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "name a part"),
        ("--part S-82A1AAC --board pico_1s", "add --on rp2040"),
        ("--part S-82A1AAC --port anywhere", "give only --port"),
        ("--part S-82A1AAC --on esp32", "give cpython or rp2040"),
        ("--part S-82A1AAC --http-port 70000", "cannot listen"),
        ("--part S-82A1AAC --on rp2040 --main nothing.py", "there is no program"),
    ],
)
def test_a_mistake_in_the_command_is_named(cli, arguments, words):
    status, _, error = cli("live", *arguments.split())
    assert status == 2 and words in error

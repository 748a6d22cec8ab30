"""Measure how soon the live page shows a change, and its memory over a run; and take the manual's picture.

Usage: python tools/scripts/measure_live.py [SECONDS]. It needs Linux, and Chromium on the PATH.
"""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from playwright.sync_api import sync_playwright

PICTURE = Path(__file__).parents[2] / "docs" / "live.png"
LOAD = "Load, as in 2A, 10Ohm or 5W"
_TIME_A_SHORT = """async (short) => {
  const gate = document.querySelector(".gate.do"), before = gate.textContent, began = performance.now();
  short.click();
  while (gate.textContent === before) await new Promise(requestAnimationFrame);
  return performance.now() - began;
}"""


def enter(page: Any, label: str, text: str) -> None:
    field = page.get_by_label(label, exact=True)
    field.fill(text)
    field.press("Enter")
    time.sleep(2.5)


def take_picture(page: Any) -> None:
    for label, text in ((LOAD, "5A"), ("Cell 2, V", "3.6"), (LOAD, "12A"), (LOAD, "3A"), (LOAD, "22A")):
        enter(page, label, text)
    page.locator(".events button").first.click()
    time.sleep(1)
    page.screenshot(path=PICTURE)
    enter(page, LOAD, "")


def megabytes(page: Any, process_id: int) -> tuple[float, float]:
    """The server's resident memory, and the page's heap after a collection."""
    session = page.context.new_cdp_session(page)
    session.send("HeapProfiler.collectGarbage")
    pages = int(Path(f"/proc/{process_id}/statm").read_text().split()[1])
    return round(pages * 4096 / 1e6, 1), round(session.send("Runtime.getHeapUsage")["usedSize"] / 1e6, 1)


def main(seconds: float) -> None:
    command = [sys.executable, "-m", "cellwarden_tools", "live", "--part", "S-8245BAB", "--no-browser", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as server, sync_playwright() as playwright:
        try:
            assert server.stdout
            browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
            page = browser.new_page(viewport={"width": 1440, "height": 1020})
            page.goto(json.loads(server.stdout.readline())["url"])
            take_picture(page)
            for tenth in range(1, 11):
                delays_ms, end = [], time.monotonic() + seconds / 10
                while time.monotonic() < end:
                    delays_ms.append(page.get_by_role("switch", name="Short").evaluate(_TIME_A_SHORT))
                    time.sleep(1)
                median_ms, memory = sorted(delays_ms)[len(delays_ms) // 2], megabytes(page, server.pid)
                print(
                    f"{tenth * seconds / 10:.0f} s: median {median_ms:.0f} ms, worst {max(delays_ms):.0f} ms;", end=" "
                )
                print("server {} MB, page {} MB".format(*memory), flush=True)
        finally:
            server.kill()


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 1800)

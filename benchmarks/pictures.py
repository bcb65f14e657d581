"""Take the manual's pictures of the report, the dashboard and the demo again.

python benchmarks/pictures.py [report | dashboard | demo]

It needs the `test` extra, and Chromium on PATH.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from doc_tables import DOCS
from playwright.sync_api import Browser, expect, sync_playwright

import rotorwatch as rw

PATIENCE = 300_000  # ms, in which the demonstration may have to compile
REPORT_PANELS = 5  # of the plots, from the top
INTO_THE_ATTACK = 3500  # ms


def report(browser: Browser) -> None:
    """A real fault, then noise on the powers of G2."""
    machines = rw.read_machines("wscc9")
    clean = rw.measure(rw.simulate("wscc9", faults=[(4, 1.2, 1.3)], duration=12), channels=())
    attack = {"strength": 0.2, "channels": ["p", "q"], "window": (5, 8), "generator": "G2"}
    result = rw.estimate(rw.attack(clean, machines, "noise", **attack), machines)
    page = browser.new_page(viewport={"width": 1160, "height": 900})
    with tempfile.TemporaryDirectory() as folder:
        result.write_report(file := Path(folder, "report.html"), title="event.csv")
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=PATIENCE)
    last = page.locator(
        f'.nsewdrag[data-subplot="x{REPORT_PANELS}y{REPORT_PANELS}"]'
    ).bounding_box()
    clip = {"x": 0, "y": 0, "width": 1160, "height": last["y"] + last["height"] + 22}
    page.screenshot(path=DOCS / "images" / "report.png", full_page=True, clip=clip)


def dashboard(browser: Browser) -> None:
    """The live demonstration after its first fault, while the powers of G5 are zero-filled."""
    command = [sys.executable, "-m", "rotorwatch", "demo", "--live", "--dashboard", "0"]
    page = browser.new_page(viewport={"width": 1500, "height": 940})
    pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as demo:
        try:
            found = (re.search(r"http://\S+", line) for line in demo.stderr)
            page.goto(f"{next(filter(None, found))[0]}#generator=G5")
            expect(page.locator("#verdict")).to_contain_text("zero-filled", timeout=PATIENCE)
            page.wait_for_timeout(INTO_THE_ATTACK)
            page.screenshot(path=DOCS / "images" / "dashboard.png")
        finally:
            demo.terminate()
            demo.communicate()


def demo_figures() -> None:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "rotorwatch", "demo", "--out", folder], check=True)
        for ours, shown in (("comparison.png", "demo.png"), ("hidden-fault.png",) * 2):
            shutil.copy(Path(folder, ours), DOCS / "images" / shown)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("picture", nargs="?", choices=["report", "dashboard", "demo"])
    wanted = parser.parse_args().picture
    if wanted in (None, "demo"):
        demo_figures()
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        for take in (report, dashboard):
            if wanted in (None, take.__name__):
                take(chromium)

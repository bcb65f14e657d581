import shutil
import subprocess
from importlib.metadata import version

import pandas as pd
import pytest

import rotorwatch as rw
from tests.calibration.units import PMU, changed, recording, steady, true_machine

HOSTILE = "</script><script>window.hit=1</script><img src=x onerror='window.hit=1'>"
SHOWN = "section.generator:not([hidden])"
FIRST_POWER = f"document.querySelector('{SHOWN} .event').data[2].y[0]"
A4_WIDTH = 688  # px between the margins

pytestmark = pytest.mark.skipif(not shutil.which("chromium"), reason="chromium is not installed")


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """A report on two units with a fault, the second dated and with its Ef, and a quiet one."""
    third = true_machine(number=2)
    machines = [changed(true_machine(), name=HOSTILE), third, changed(true_machine(), name="B")]
    dated = recording(number=2, channels=(*PMU, "ef"))
    dated["time"] = pd.Timestamp("2024-05-06 07:08:09Z") + pd.to_timedelta(dated["time"], "s")
    recordings = {
        HOSTILE: recording().assign(generator=HOSTILE),
        "dated": dated,
        "calm": steady().assign(generator="B"),
    }
    result = rw.calibrate(recordings, rw.Machines(machines))
    path = tmp_path_factory.mktemp("report") / "page.html"
    result.write_report(path)
    return path, result, third.mva * dated["p"][0]


@pytest.fixture(scope="module")
def browser():
    sync_api = pytest.importorskip("playwright.sync_api")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


def test_the_page_draws_offline_and_keeps_names_as_text(report, browser):
    path, result, _ = report
    page, faults, requests = browser.new_page(), [], []
    page.on("pageerror", faults.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    # U and f, and three curves each of P and Q.
    assert page.locator(".event").first.locator(".scatterlayer .trace").count() == 8
    assert page.inner_text("h1") == "2 generators calibrated, 1 generator without a usable event"
    assert page.get_attribute("#verdict", "class") != "clear"
    assert page.inner_text("h4").endswith(HOSTILE)
    assert f"{result.machines[HOSTILE].h:.4g}" in page.inner_text("table.values")
    page.select_option("#generator", "2")
    page.wait_for_selector("table.values", state="hidden")
    assert page.evaluate("window.hit") is None
    assert not faults and len(requests) == 1


def test_going_back_shows_the_curves_of_the_generator_that_is_named(report, browser):
    path, _, power = report
    page = browser.new_page()
    page.goto(path.as_uri())
    page.select_option("#generator", "1")
    page.wait_for_selector(f"{SHOWN}[data-name=G3]")
    page.goto("about:blank")
    page.go_back()
    assert page.input_value("#generator") == "1"
    assert page.inner_text(f"{SHOWN} h2").startswith("G3")
    assert page.evaluate(FIRST_POWER) == pytest.approx(power, abs=0.01)


def test_a_phone_shows_every_column_and_a_swipe_scrolls(report, browser):
    phone = {"viewport": {"width": 390, "height": 800}, "has_touch": True, "is_mobile": True}
    page = browser.new_context(**phone).new_page()
    page.goto(report[0].as_uri())
    right = "cells => Math.max(...cells.map(cell => cell.getBoundingClientRect().right))"
    assert page.locator("th, td, dd, select, .main-svg").evaluate_all(right) <= 390
    plot = page.locator(".event").first
    plot.evaluate("plot => plot.scrollIntoView()")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    state = "plot => [scrollY, plot.layout.xaxis.range, plot.layout.yaxis3.range]"
    top, *ranges = plot.evaluate(state)
    touch = page.context.new_cdp_session(page)
    for kind, y in [("touchStart", 360), *(("touchMove", y) for y in range(380, 540, 20))]:
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": 200, "y": y}]})
    touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    page.wait_for_function(f"() => scrollY < {top - 50}")
    assert plot.evaluate(state)[1:] == ranges


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="pdftotext is not installed")
def test_a_print_from_a_wide_window_has_every_generator_and_whole_plots(report, browser, tmp_path):
    page = browser.new_page(viewport={"width": 1440, "height": 900})
    page.goto(report[0].as_uri())
    widths = "[...document.querySelectorAll('.event')].map(plot => plot.layout.width)"
    page.evaluate(f"addEventListener('beforeprint', () => window.widths = {widths})")
    page.pdf(path=tmp_path / "page.pdf", format="A4")
    assert max(page.evaluate("window.widths")) <= A4_WIDTH
    text = subprocess.check_output(["pdftotext", tmp_path / "page.pdf", "-"], text=True)
    sheets = text.split("\f")
    assert sum(sheet.count("Time, s") for sheet in sheets) == page.locator(".event").count()
    assert all(sheet.count("Time, s") == sheet.count("f, Hz") for sheet in sheets)
    for words in ("Values of G3", "B: no event", "Ef, pu", "2024-05-06 07:08:09.00 UTC"):
        assert words in text
    assert all(version("rotorwatch") in sheet for sheet in sheets[:-1])
    assert page.locator(SHOWN).count() == 1

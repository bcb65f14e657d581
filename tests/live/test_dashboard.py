import http.client
import json
import shutil
import socket
import threading
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from rotorwatch.live import silence
from rotorwatch.live.dashboard.server import serving
from tests.io.c37118 import wire
from tests.live import rig
from tests.live.rig import Device, Watch, config, samples, until

MARKUP = '<img src="x">\\&'
# The pixels of the first plot that have the estimate's blue, and the red of an alarm's shading.
COUNT_COLOURS = """canvas => {
  const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const counts = { blue: 0, red: 0 };
  for (let i = 0; i < data.length; i += 4) {
    counts.blue += data[i + 2] - data[i] > 100;
    counts.red += data[i] - data[i + 2] > 100;
  }
  return counts;
}"""


@contextmanager
def dashboard(watch):
    with socket.create_server(("127.0.0.1", 0)) as listener, serving(watch.status, listener):
        yield listener.getsockname()[1]


def fetch(port, path, method="GET", **headers):
    connection = http.client.HTTPConnection("127.0.0.1", port, timeout=rig.PATIENCE)
    connection.request(method, path, headers=headers)
    response = connection.getresponse()
    answer = response.status, response.read().decode()
    connection.close()
    return answer


def metrics(port):
    families = text_string_to_metric_families(fetch(port, "/metrics")[1])
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


@pytest.fixture
def page():
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        expect.set_options(timeout=1000 * rig.PATIENCE)
        yield browser.new_page(viewport={"width": 1400, "height": 850})
        browser.close()


class Feed(threading.Thread):
    """Sends two stations in real time. The second one's current can be scaled, or all be muted."""

    def __init__(self, device):
        super().__init__(daemon=True)
        self.device, self.gain, self.muted, self.done = device, 1.0, False, threading.Event()

    def run(self):
        step = 0
        while not self.done.wait(0.02):
            if not self.muted:
                self.device.send(wire.data(rig.block(step) + rig.block(step, 0, self.gain), step))
                step += 1


def test_the_page_from_calm_to_alarm_to_recovery_to_silence(page):
    errors, requests = [], []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("console", lambda line: line.type == "error" and errors.append(line.text))
    page.on("request", lambda request: requests.append(request.url))
    banner, plot = page.locator("#banner"), page.locator("canvas").first
    with (
        Device(config("G", MARKUP)) as device,
        Watch(device.address, known=rig.machines("G", MARKUP)) as watch,
    ):
        device.send(*(wire.data(rig.block(step) * 2, step) for step in range(-150, 0)))
        (feed := Feed(device)).start()
        with dashboard(watch) as port:
            page.goto(f"http://127.0.0.1:{port}/")
            expect(banner).to_have_text("The data of all 2 generators is trusted")
            expect(page.locator("#generators td:last-child").first).to_contain_text("60.00")
            expect(page.locator("#generators .mode").first).to_have_text("tracking")
            expect(page.locator("#generators td").nth(3)).to_have_text("163")
            expect(page.locator("figcaption", has_text="kV")).to_contain_text("18.4")
            expect(page.locator("#fit")).to_contain_text("contributes most to the angle's band")
            until(lambda: plot.evaluate(COUNT_COLOURS)["blue"] > 20)
            assert plot.evaluate(COUNT_COLOURS)["red"] == 0

            feed.gain = 0.0
            expect(banner).to_contain_text(f"Data not trusted: {MARKUP}")
            expect(page.locator("#chosen")).to_have_text(MARKUP)
            expect(page.locator("#verdict")).to_contain_text("zero-filled")
            until(lambda: plot.evaluate(COUNT_COLOURS)["red"] > 50)
            page.get_by_role("button", name="G", exact=True).click()
            expect(page.locator("#verdict")).to_have_text("OK")
            page.get_by_role("button", name="Follow alarms").click()
            expect(page.locator("#chosen")).to_have_text(MARKUP)

            feed.gain = 1.0
            expect(banner).to_have_text("The data of all 2 generators is trusted")
            log = page.locator("#log tr", has_text="zero-filled")
            expect(log).to_contain_text([f"{MARKUP}Alarm ends", f"{MARKUP}Alarm starts"])

            feed.muted = True
            expect(banner).to_contain_text("No data: G")
            expect(page.locator("#generators tr").first).to_contain_text("Stale")
            page.get_by_label("Find a generator").fill("IMG")
            expect(page.locator("#generators button")).to_have_text([MARKUP])
            assert page.locator("img").count() == 0
            assert not errors
        feed.done.set()
        expect(banner).to_contain_text("The watcher does not answer")
    assert all(url.startswith(f"http://127.0.0.1:{port}/") for url in requests)


def test_metrics_health_and_state_follow_the_stream(monkeypatch):
    monkeypatch.setattr(silence, "_SILENT_AFTER", rig.PATIENCE)
    with (
        Device(config(MARKUP)) as device,
        Watch(device.address, known=rig.machines(MARKUP)) as watch,
        dashboard(watch) as port,
    ):
        device.send(*samples(10), *samples(11, 30), *samples(30, 32, status=0x4000))
        watch.reach(31)
        assert fetch(port, "/healthz") == (200, '{"status": "ok", "problems": []}')
        found = metrics(port)
        assert found["rotorwatch_samples_total", MARKUP] == 31
        assert found["rotorwatch_alarm", MARKUP] == 1
        assert found["rotorwatch_speed_per_unit", MARKUP] == pytest.approx(1, abs=1e-3)
        faults = {key[1:]: n for key, n in found.items() if "faults" in key[0] and n}
        assert [set(labels) for labels in faults] == [{"missing", device.address}]
        state = json.loads(fetch(port, "/api/state")[1])
        assert [state["generators"][0][key] for key in ("name", "state")] == [MARKUP, "alarm"]

        monkeypatch.undo()
        until(lambda: metrics(port)["rotorwatch_stale", MARKUP])
        assert ("rotorwatch_speed_per_unit", MARKUP) not in metrics(port)
        assert metrics(port)["rotorwatch_latency_seconds_count",] == 31
        assert fetch(port, "/healthz")[0] == 503


def test_it_is_read_only_and_answers_only_to_local_names():
    with Device() as device, Watch(device.address) as watch, dashboard(watch) as port:
        assert fetch(port, "/api/state", "POST")[0] == 405
        assert fetch(port, "/api/history?generator=nobody")[0] == 404
        assert json.loads(fetch(port, "/api/history?generator=G")[1])["omega"] == []
        assert fetch(port, "/", Host=f"localhost:{port}")[0] == 200
        assert fetch(port, "/", Host="elsewhere.invalid")[0] == 400


def test_browsers_that_stall_or_vanish_hold_up_neither_estimates_nor_other_browsers():
    with Device() as device, Watch(device.address) as watch, dashboard(watch) as port:
        deaf, halting, gone = (socket.create_connection(("127.0.0.1", port)) for _ in range(3))
        with deaf, halting:
            deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            for browser in (deaf, gone):
                browser.sendall(b"GET /dashboard.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 600)
            halting.sendall(b"GET / HT")
            gone.close()
            device.send(*samples(200))
            watch.reach(200)
            assert metrics(port)["rotorwatch_samples_total", "G"] == 200

"""Serve the dashboard from a thread of its own."""

import ipaddress
import json
import socket
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib.resources import files
from json.encoder import encode_basestring_ascii
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import uvicorn
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route

from rotorwatch.estimation.fit import ModelFit
from rotorwatch.live.dashboard.metrics import CONTENT_TYPE, metrics_text
from rotorwatch.live.events import iso_time
from rotorwatch.live.fleet import FIELDS, HISTORY_SPAN
from rotorwatch.live.status import DECIMALS, Status
from rotorwatch.models.parameters import Machine
from rotorwatch.report.event_curves import frequency_from_angle
from rotorwatch.report.event_verdict import (
    about_band,
    about_neighbours,
    about_rating,
    finding,
    fit_data,
)

Value = TypeVar("Value")

_FRESH_FOR = 0.4  # s that an answer is reused, so that many browsers cost no more than one
_FIT_FRESH_FOR = 5.0  # s; a model's fit changes slowly
_MOST_CONNECTIONS = 256
_LAST_WAIT = 1  # s for open requests at the end
_FILES = {
    "/": ("index.html", "text/html"),
    "/dashboard.css": ("dashboard.css", "text/css"),
    "/dashboard.js": ("dashboard.js", "text/javascript"),
    "/text.js": ("text.js", "text/javascript"),
    "/log.js": ("log.js", "text/javascript"),
    "/detail.js": ("detail.js", "text/javascript"),
    "/plot.js": ("plot.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_JSON = "application/json"


def json_lists(table: np.ndarray) -> list[str]:
    """Return a list for each row. A number that is not finite becomes null."""
    return _listed(_as_json(table.ravel()), len(table))


def json_records(columns: Iterable[tuple[str, np.ndarray]]) -> str:
    """Return a list with an object for each row of some named columns."""
    parts: list[str | pa.Array] = []
    for key, cells in columns:
        parts += [f"{',' if parts else '{'}{json.dumps(key)}:", _as_json(cells)]
    return _listed(pc.binary_join_element_wise(*parts, "}", ""), 1)[0]


def _listed(texts: pa.Array, count: int) -> list[str]:
    lists = pa.ListArray.from_arrays(np.arange(count + 1) * (len(texts) // count), texts)
    return [f"[{text}]" for text in pc.binary_join(lists, ",").to_pylist()]


def _as_json(cells: np.ndarray) -> pa.Array:
    if cells.dtype == object:
        texts = ["null" if text is None else encode_basestring_ascii(text) for text in cells]
        return pa.array(texts, pa.string())
    if cells.dtype.kind != "f":
        return pa.array(cells).cast(pa.string())
    with np.errstate(all="ignore"):
        rounded = cells.round(DECIMALS)
    return pa.array(rounded, mask=~np.isfinite(rounded)).cast(pa.string()).fill_null("null")


def _reused(make: Callable[[], Value], seconds: float = _FRESH_FOR) -> Callable[[], Value]:
    kept: list[tuple[float, Value]] = []

    def get() -> Value:
        if not kept or time.monotonic() - kept[0][0] > seconds:
            value = make()
            kept[:] = [(time.monotonic(), value)]
        return kept[0][1]

    return get


def _state(status: Status) -> str:
    generators = json_records(status.between_frames(status.generator_columns().items()))
    rest = status.overview() | {
        "log": list(status.watcher.events.recent),
        "entries": status.logbook.entries(),
        "disturbance_log": list(status.watcher.disturbances.log),
        "remarks": list(status.outputs.recent_remarks),
    }
    return f'{{"generators": {generators}, {json.dumps(rest)[1:]}'


def _curves(seconds: np.ndarray, values: np.ndarray, machine: Machine, **more: Any) -> str:
    """Return an object with a list for each curve, and some more keys."""
    curves = {"seconds": seconds, **dict(zip(FIELDS, values.T.astype(float), strict=True))}
    if is_derived := bool(np.isnan(curves["frequency"]).all()):
        curves["frequency"] = frequency_from_angle(seconds, curves["phi"], machine.frequency)
    lists = zip(curves, json_lists(np.array(list(curves.values()))), strict=True)
    members = "".join(f',"{name}":{text}' for name, text in lists)
    return f"{json.dumps(more | {'frequency_is_derived': is_derived})[:-1]}{members}}}"


def _look_back(status: Status, entry_id: str, name: str, *, at_end: bool) -> str | None:
    if not (found := status.logbook.look_back(entry_id, name, at_end=at_end)):
        return None
    about, curves = found
    if not curves:
        return json.dumps(about)
    return _curves(*curves, status.watcher.machines[about["generator"]], **about)


def _history(status: Status, index: int, machine: Machine, fit: ModelFit) -> str:
    seconds, values = status.watcher.fleet.history(index)
    curves = dict(zip(FIELDS, values.T, strict=True))
    power = curves["p"][np.isfinite(curves["p"]) & (curves["alarm"] == 0)]
    notes = [about_rating(np.median(power), machine.mva)] if len(power) else []
    if status.watcher.pipeline.neighbours:
        notes.append(about_neighbours(bool(np.isfinite(curves["apart"][-1:]).any())))
    verdict = f"Model fit: {fit.verdict}. {finding(fit.text, fit.suspect)}"
    notes[:0] = verdict, about_band(fit.widest), *fit.remarks
    parts = {
        "span": HISTORY_SPAN,
        "fit": fit_data(fit),
        "note": " ".join(filter(None, notes)),
        "reading": status.reading(index),
        "zero": iso_time(int(status.watcher.fleet.time[index])),
    }
    return _curves(seconds, values, machine, **parts)


def make_app(status: Status, *, local: bool) -> Starlette:
    """Return the routes. A `local` server answers only to names of this computer."""
    state, metrics = _reused(lambda: _state(status)), _reused(lambda: metrics_text(status))

    def history_of(index: int, name: str) -> Callable[[], str]:
        fit = _reused(lambda: status.watcher.bank.fit(name), _FIT_FRESH_FOR)
        return _reused(lambda: _history(status, index, status.watcher.machines[name], fit()))

    histories = {name: history_of(i, name) for i, name in enumerate(status.watcher.machines)}

    def serve(make: Callable[[], str | bytes], kind: str) -> Callable[..., Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            return Response(make(), headers=_HEADERS, media_type=kind)

        return endpoint

    async def history(request: Request) -> Response:
        if make := histories.get(request.query_params.get("generator", "")):
            return Response(make(), headers=_HEADERS, media_type=_JSON)
        return Response('{"error": "no such generator"}', 404, _HEADERS, _JSON)

    async def event(request: Request) -> Response:
        entry_id, name, part = (
            request.query_params.get(k, "") for k in ("id", "generator", "part")
        )
        if answer := _look_back(status, entry_id, name, at_end=part == "end"):
            return Response(answer, headers=_HEADERS, media_type=_JSON)
        return Response('{"error": "no such event"}', 404, _HEADERS, _JSON)

    async def health(request: Request) -> Response:
        problems = status.problems()
        answer = json.dumps({"status": "failing" if problems else "ok", "problems": problems})
        return Response(answer, 503 if problems else 200, _HEADERS, _JSON)

    static = files(__package__) / "static"
    routes = [
        *(
            Route(path, serve((static / name).read_bytes, kind))
            for path, (name, kind) in _FILES.items()
        ),
        Route("/api/state", serve(state, _JSON)),
        Route("/api/history", history),
        Route("/api/event", event),
        Route("/metrics", serve(metrics, CONTENT_TYPE)),
        Route("/healthz", health),
    ]
    return Starlette(routes=routes, middleware=[Middleware(_LocalNamesOnly)] if local else [])


class _LocalNamesOnly:
    """Keeps a web site from reading the page by pointing its own name at this computer."""

    def __init__(self, app: Any) -> None:
        self._app = app

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        host = dict(scope["headers"]).get(b"host", b"localhost").decode("latin-1")
        name = host.partition("]")[0].lstrip("[") if "]" in host else host.partition(":")[0]
        refusal = Response(
            "Use the name localhost or a loopback address.\n", 400, _HEADERS, "text/plain"
        )
        await (self._app if is_loopback(name) else refusal)(scope, receive, send)


def is_loopback(host: str) -> bool:
    """Whether a name or an address means this computer alone."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@contextmanager
def serving(status: Status, listener: socket.socket) -> Iterator[None]:
    """Answer on a listening socket for as long as the block runs."""
    config = uvicorn.Config(
        make_app(status, local=is_loopback(listener.getsockname()[0])),
        ws="none",
        lifespan="off",
        log_config=None,
        log_level="critical",
        access_log=False,
        server_header=False,
        limit_concurrency=_MOST_CONNECTIONS,
        timeout_graceful_shutdown=_LAST_WAIT,
    )
    config.load()
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
    thread.start()
    try:
        yield
    finally:
        server.should_exit = True
        thread.join(2 * _LAST_WAIT)

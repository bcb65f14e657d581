"""The recording that the live demonstration plays."""

import functools
import itertools
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from rotorwatch._base.errors import InputError
from rotorwatch.lab.attacks.apply import attack
from rotorwatch.live.link import LOOPBACK, Address, bound, host_and_port, parse_address
from rotorwatch.live.replay import Playback, Replay
from rotorwatch.models.parameters import Machines
from rotorwatch.network.cases import load_case
from rotorwatch.network.pmu import measure
from rotorwatch.network.simulation import simulate

_DURATION = 60.0  # s
_FAULTS = ((6, 4.0, 4.1), (6, 34.0, 34.1))  # bus, start, end
# Generator, kind, strength, window, and the words for it. Each attack follows a fault's swings.
_ATTACKS = (
    ("G1", "fdi", 0.1, (8.0, 14.0), "false data is injected"),
    ("G5", "dos", 1.0, (19.0, 24.0), "lost values are filled with zeros"),
    ("G1", "freeze", None, (37.0, 42.0), "the data freezes"),
    ("G9", "dos", 1.0, (47.0, 52.0), "the PMU falls silent"),
)
_SILENT = "G9"
_USUAL_PORT = 8050


class DemoPlayback(Playback):
    """Has new noise on each pass, since `guard` takes an exact repeat for a replay attack."""

    def __init__(self, seed: int) -> None:
        recording, self.machines = demo_recording(seed)
        super().__init__(recording, self.machines, "the demo")
        self._seeds = itertools.count(seed)

    def frames(self) -> Iterator[tuple[int, bytes]]:
        """Yield the frames of the next pass."""
        return Playback(*demo_recording(next(self._seeds)), "the demo").frames()


@functools.cache
def _truth() -> tuple[pd.DataFrame, Machines]:
    case = load_case("ne68")
    return simulate(case, duration=_DURATION, faults=_FAULTS), case.machines()


def demo_recording(seed: int) -> tuple[pd.DataFrame, Machines]:
    """Return a minute of the 68-bus system under faults and attacks, as PMUs see it."""
    truth, machines = _truth()
    recording = measure(truth, machines, channels=(), seed=seed)
    for generator, kind, strength, window, _ in _ATTACKS:
        recording = attack(
            recording,
            machines,
            kind,
            strength=strength,
            window=window,
            generator=generator,
            seed=seed,
            fill="drop" if generator == _SILENT else None,
        )
    return recording, machines


def programme() -> str:
    """Say what will happen, and when."""
    events = [
        (start, f"a real fault at bus {bus}, which is no attack") for bus, start, _ in _FAULTS
    ]
    events += [
        (start, f"{name}: {words} for {end - start:g} s")
        for name, *_, (start, end), words in _ATTACKS
    ]
    return "\n".join(f"  at {start:2.0f} s  {words}" for start, words in sorted(events))


@contextmanager
def served(playback: Playback) -> Iterator[Address]:
    """Replay over and over on loopback while the block runs."""
    with bound(LOOPBACK, 0) as server:
        replay = Replay(playback, server, loop=True)
        thread = threading.Thread(target=replay.run, daemon=True)
        thread.start()
        try:
            yield parse_address(f"tcp://{host_and_port(*server.getsockname())}")
        finally:
            replay.stop()
            thread.join()


def free_port() -> int:
    """Return the dashboard's usual port if it is free, or else 0 for any."""
    try:
        bound(LOOPBACK, _USUAL_PORT).close()
    except InputError:
        return 0
    return _USUAL_PORT

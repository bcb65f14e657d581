"""Carry out an attack on a recording, and mark what it touched."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from rotorwatch._base.errors import InputError, suggest
from rotorwatch.lab.attacks.forgeries import (
    PHASOR_CHANNELS,
    Target,
    bernoulli_losses,
    from_phasors,
    limited,
    markov_losses,
    to_phasors,
)
from rotorwatch.lab.attacks.kinds import ANGLES
from rotorwatch.lab.attacks.plan import OwnAttack, Plan, choose_victims, plan_attack
from rotorwatch.models.parameters import Machine, Meter
from rotorwatch.pipeline.stages import placed
from rotorwatch.recording.columns import CHANNELS, TAMPERED
from rotorwatch.recording.samples import (
    Mask,
    Samples,
    by_generator,
    check_window,
    random_stream,
    window_rows,
    wrapped,
)
from rotorwatch.recording.table import as_machines, check_pair, check_table, normalise, seconds

if TYPE_CHECKING:
    from rotorwatch.detection.witnesses.placement import GridSource, Placement, PmuSource


class Tampering(NamedTuple):
    """One generator's samples after an attack. The arrays still hold the `dropped` rows."""

    samples: Samples
    changed: dict[str, Mask]  # by channel
    dropped: Mask

    @property
    def touched(self) -> Mask:
        """The rows in which a value was changed."""
        return np.logical_or.reduce([np.zeros_like(self.dropped), *self.changed.values()])

    def arrived(self, samples: Samples) -> Samples:
        """Return these samples, or others at the same instants, without the dropped rows."""
        if not self.dropped.any():
            return samples
        return {name: values[~self.dropped] for name, values in samples.items()}


def attack(
    recording: pd.DataFrame,
    machines: Mapping[str, Machine],
    kind: str | OwnAttack,
    *,
    strength: float | None = None,
    window: tuple[float, float],
    channels: Iterable[str] | None = None,
    generator: str | Iterable[str] | None = None,
    forged: int | None = None,
    seed: int = 0,
    fill: str | None = None,
    limit: int | None = None,
    burst: float | None = None,
    gap: float = 0.0,
    ease: float = 0.0,
    fade: float = 0.0,
    site: str | Iterable[str] | None = None,
    grid: "GridSource | None" = None,
    pmus: "PmuSource | None" = None,
) -> pd.DataFrame:
    """Return a copy of the recording under attack, with `tampered` 1 in each changed row.

    `kind` is fdi, noise, dos, burst, loss, bias, ramp, scale, freeze, replay, smooth-replay,
    delay, clock-step or clock-drift. It may also be your own `function(samples, strength, random)`,
    which is given one generator's rows in the window and a NumPy random generator, and returns
    those rows.

    `window` is (start, end) in seconds, without its end; timestamps count from the first row.
    `channels` are columns, or the phasors v, v_angle, i and i_angle, which P and Q then follow.
    Every generator is attacked, independently, unless `generator` names one or several. `forged`
    is the number to attack: those named, and as many others as it takes, drawn by the seed.

    For dos, burst and loss: `fill` is "zero", "blank" or "drop", `limit` the most losses in a
    row, and `burst` the mean length of a burst in samples.

    For every kind, in seconds: the window opens with a `gap` of lost frames, the attack then sets
    in smoothly over `ease`, and it dies away over the last `fade`.

    `grid` and `pmus` place the other PMUs of the recording, as for `estimate`. A `site` is attacked
    with all its PMUs, and then no generator is, unless one is named or `forged` is given.
    """
    check_table(recording, "the recording")
    check_pair(window)
    machines = as_machines(machines)
    plan = plan_attack(
        kind,
        strength=strength,
        window=window,
        channels=channels,
        fill=fill,
        limit=limit,
        burst=burst,
        gap=gap,
        ease=ease,
        fade=fade,
    )
    placement = placed(machines, grid, pmus)
    meters = placement.meters if placement else machines
    recording = normalise(recording, meters)
    check_window(window, seconds(recording["time"]), "the recording")
    names = [str(name) for name in recording["generator"].unique()]
    named = [generator] if isinstance(generator, str) else list(generator or ())
    sites = [site] if isinstance(site, str) else list(site or ())
    victims = pmus_at(sites, placement)
    if sites and victims.isdisjoint(names):
        raise InputError(f"the recording has no PMU of the site '{sites[0]}'.")
    if named or forged is not None or not sites:
        candidates = [name for name in names if name in machines or name in named]
        victims |= choose_victims(candidates, named, forged, seed)
    columns = {c: recording[c].to_numpy(np.float64, copy=True) for c in CHANNELS if c in recording}
    tampered, kept = np.zeros(len(recording), bool), np.ones(len(recording), bool)
    if TAMPERED in recording:
        tampered |= (pd.to_numeric(recording[TAMPERED], errors="coerce") > 0).to_numpy()
    for name, rows, samples in by_generator(recording, columns, "the recording"):
        if name in victims:
            done = tamper(samples, meters[name], plan, seed)
            for channel in done.changed:
                columns[channel][rows] = done.samples[channel]
            tampered[rows] |= done.touched
            kept[rows] = ~done.dropped
    attacked = recording.assign(**columns, **{TAMPERED: tampered.astype(np.int8)})
    return attacked[kept].reset_index(drop=True)


def pmus_at(sites: Iterable[str], placement: "Placement | None") -> set[str]:
    """Return the names of the PMUs at these sites."""
    found = set[str]()
    for site in sites:
        if placement is None:
            raise InputError("a site is named in the file of placements. Give --grid and --pmus.")
        if site not in placement.sites:
            raise InputError(f"there is no site '{site}'. {suggest(str(site), placement.sites)}")
        points = zip(placement.meters, placement.points, strict=True)
        found |= {name for name, point in points if point.site == site}
    return found


def tamper(samples: Samples, machine: Machine, plan: Plan, seed: int) -> Tampering:
    """Attack one PMU."""
    if plan.name == "fdi" and isinstance(machine, Meter):
        raise InputError(f"fdi needs a machine's model, and '{machine.name}' has none. Use noise.")
    window = window_rows(samples["time"], plan.window)
    dropped = np.zeros(len(samples["time"]), bool)
    channels = plan.channels_among(samples)
    if window.start == window.stop:
        return Tampering(samples, {}, dropped)
    on_phasors = not set(channels).isdisjoint(PHASOR_CHANNELS)
    seen = samples | to_phasors(samples) if on_phasors else samples
    random = random_stream(seed, machine.name, "attack")
    target = Target(machine, seen, window, plan.window[0], channels, plan.strength, random)
    if plan.kind.forge:
        forged = _tapered(target, plan, plan.kind.forge(target))
    elif plan.fill == "drop":
        dropped[window], forged = _losses(target, plan), {}
    else:
        forged = target.replaced(_losses(target, plan), 0.0 if plan.fill == "zero" else np.nan)
    dropped[window_rows(samples["time"], (plan.window[0], plan.window[0] + plan.gap))] = True
    if on_phasors and forged:
        forged = _through_phasors(target, forged)
    attacked, changed = dict(samples), {}
    for channel, values in forged.items():
        old = samples[channel]
        attacked[channel] = new = old.copy()
        new[window] = values
        changed[channel] = _differs(new, old)
        if channel == "phi" and not (abs(old) > math.pi).any():
            new[changed[channel]] = wrapped(new[changed[channel]])
    return Tampering(attacked, changed, dropped)


def _tapered(target: Target, plan: Plan, forged: Samples) -> Samples:
    """Return values that lie between the true and the forged ones while it sets in or fades."""
    if not (plan.ease or plan.fade):
        return forged
    share, tapered = plan.share(target.time), {}
    for name, values in forged.items():
        change = values - target.samples[name][target.window]
        if name in ANGLES:  # the short way round at first, and with no jump after that
            change[np.isfinite(change)] = np.unwrap(wrapped(change[np.isfinite(change)]))
        tapered[name] = np.where(share < 1, values - (1 - share) * change, values)
    return tapered


def _losses(target: Target, plan: Plan) -> Mask:
    count = len(target.time)
    if plan.burst:
        lost = markov_losses(count, plan.strength, plan.burst, target.random)
    else:
        lost = bernoulli_losses(count, plan.strength, target.random)
    if plan.ease or plan.fade:
        lost &= target.random.random(count) < plan.share(target.time)
    return limited(lost, plan.limit) if plan.limit else lost


def _through_phasors(target: Target, forged: Samples) -> Samples:
    """Return the columns that follow from forged phasors, exactly as they were where none is."""
    before = {name: values[target.window] for name, values in target.samples.items()}
    hit = np.any([_differs(forged[c], before[c]) for c in PHASOR_CHANNELS if c in forged], axis=0)
    followed = from_phasors(before | forged)
    others = {name: values for name, values in forged.items() if name not in PHASOR_CHANNELS}
    return others | {name: np.where(hit, new, before[name]) for name, new in followed.items()}


def _differs(new: np.ndarray, old: np.ndarray) -> Mask:
    return (new != old) & ~(np.isnan(new) & np.isnan(old))

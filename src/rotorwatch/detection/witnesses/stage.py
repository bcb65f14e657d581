"""The witnesses as two stages: one repairs the samples, and one amends the estimates."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rotorwatch._base.errors import InputError
from rotorwatch.detection.witnesses import tuning as t
from rotorwatch.detection.witnesses.diagnosis import Diagnosis
from rotorwatch.detection.witnesses.kernel import (
    NOTHING,
    OUTPUT,
    OWN,
    PROGRESS,
    Standing,
    run_witnesses,
)
from rotorwatch.detection.witnesses.placement import Placement
from rotorwatch.detection.witnesses.relations import Relations
from rotorwatch.detection.witnesses.sites import SiteLog
from rotorwatch.detection.witnesses.waiting import CLOCK_JUMP, WaitingRoom
from rotorwatch.estimation.block import Block, Testimony, joined
from rotorwatch.estimation.causes import Kind
from rotorwatch.estimation.estimates import VALUE_COLUMNS
from rotorwatch.models.parameters import Machine
from rotorwatch.recording.columns import INVALID, REQUIRED_CHANNELS, Remark
from rotorwatch.recording.samples import Floats, Mask
from rotorwatch.recording.table import check_time_order

OWN_PMU, NO_SOURCE = "own PMU", "nothing"
_SWING = math.tau  # rad/s; two sources that are apart in angle part at about a rotor's swing
_LEAST_VOLTAGE = 0.1  # pu behind Xq, with less of which the angle is unknown anyway


class Witnesses:
    """Takes the rows of all PMUs, and gives those of the generators, in time order.

    With `only`, the other generators' PMUs are witnesses like the rest.
    """

    def __init__(
        self, placement: Placement, *, source: str, live: bool, only: str | None = None
    ) -> None:
        self.placement, self._source = placement, source
        self.relations = relations = Relations(placement)
        self.diagnosis = Diagnosis(relations)
        self.sites = SiteLog(relations, self.diagnosis)
        self._waiting = WaitingRoom(len(placement.points)) if live else None
        self._names = pd.CategoricalDtype(list(placement.machines))
        self._only = (
            None if only is None else list(placement.machines).index(placement.machines[only].name)
        )
        self._factors = np.array([(p.voltage_factor, p.power_factor) for p in placement.points]).T
        self._memory = (
            *(relations.phasors, relations.records, relations.terms),
            *(relations.matrices, relations.generators),
            np.zeros((len(placement.points), t.REMEMBERED), np.int64),
        )
        self._progress = np.zeros(1, PROGRESS)
        self._progress["review_at"], self._last, self._rows = math.inf, -math.inf, 0
        self._sources = {OWN_PMU: 0, NO_SOURCE: 1}
        self._source_of: dict[int, int] = {}

    @property
    def remarks(self) -> list[Remark]:
        return self.sites.remarks

    @property
    def untimely(self) -> int:
        """How many of a stream's rows came too far from the others' time to be compared."""
        return self._waiting.late if self._waiting else 0

    def process(self, block: Block) -> Block:
        untimely = None
        if self._waiting:
            block, untimely = self._waiting.release(block)
        elif block.table is not None:
            self._check_order(block)
        order = np.argsort(block.seconds, kind="stable")
        seconds = block.seconds[order]
        if len(seconds):
            if seconds[0] < self._last - CLOCK_JUMP:
                self.relations.restart()
            self._last = seconds[-1]
        starts = _instants(seconds)
        pmus = block.generator[order].astype(np.int32)
        times = seconds[starts[:-1]]
        rows = (times, starts, pmus, *self._phasors(block, order))
        stamps = block.time[order[starts[:-1]]]
        capacity = len(order) + 2 * len(self.relations.generators)
        parts, progress = list[NDArray[np.void]](), self._progress[0]
        progress["instant"] = 0
        while not parts or progress["instant"] < len(stamps):
            out, progress["written"] = np.empty(capacity, OUTPUT), 0
            run_witnesses(self._memory, rows, out, self._progress)
            while progress["is_tested"]:
                time = float(times[progress["instant"]])
                progress["review_at"] = self.diagnosis.review(time)
                self.sites.note(time, stamps[progress["instant"]], int(progress["instants"]))
                run_witnesses(self._memory, rows, out, self._progress)
            parts.append(out[: progress["written"]])
        if len(stamps):
            self.sites.reach(stamps[-1], int(progress["instants"]))
        out = parts[0] if len(parts) == 1 else np.concatenate(parts)
        origins = order[np.where(out["row"] >= 0, out["row"], starts[out["instant"]])]
        if untimely is not None and len(untimely.time):
            block, out, origins = self._with_unchecked(untimely, block, out, origins)
        if self._only is not None:
            is_wanted = out["generator"] == self._only
            out, origins = out[is_wanted], origins[is_wanted]
        return self._repaired(block, out, origins)

    def _with_unchecked(
        self, untimely: Block, block: Block, out: NDArray[np.void], origins: NDArray[np.intp]
    ) -> tuple[Block, NDArray[np.void], NDArray[np.intp]]:
        """Let the rows of a generator that is out of step pass, if nothing stands in for them."""
        generators = self.relations.generators
        rows = np.flatnonzero(untimely.generator < len(generators))
        last = generators["supplied_at"][untimely.generator[rows]]
        rows = rows[last < self._last - t.LONGEST_WAIT]
        rows = rows[~np.isin(untimely.generator[rows], out["generator"])]
        unchecked = np.zeros(len(rows), OUTPUT)
        unchecked["generator"], unchecked["source"] = untimely.generator[rows], OWN
        both = joined([block, untimely])
        both.seconds, both.origin = np.r_[block.seconds, untimely.seconds], block.origin
        return both, np.concatenate([unchecked, out]), np.r_[len(block.time) + rows, origins]

    def determined(self, is_present: Mask) -> Mask:
        """Return the generators for which these other PMUs can stand in."""
        relations = self.relations
        if not len(records := relations.records):
            return np.zeros(len(relations.generators), bool)
        has_all = np.logical_and.reduceat(
            is_present[relations.terms["phasor"] // 2], records["first"]
        )
        has_route = np.zeros(len(relations.phasors), bool)
        has_route[records["pivot"][has_all & (records["is_route"] != 0)]] = True
        return (has_route[::2] & has_route[1::2])[: len(relations.generators)]

    def check_end(self) -> None:
        """Say what a recording that has ended lacked. With no generator's row, refuse it."""
        self.sites.remark_on_unchecked()
        if not self._rows:
            raise InputError(
                f"{self._source}: no generator has a PMU of its own in it, and the other PMUs "
                "determine none. `rotorwatch inspect` with the same files says what is missing."
            )

    def _check_order(self, block: Block) -> None:
        assert block.table is not None
        check_time_order(block.table, self._source)
        if len(block.seconds) and block.seconds.min() < self._last:
            row = block.table.iloc[block.seconds.argmin()]
            raise InputError(
                f"{self._source}: the row of '{row['generator']}' at {row['time']} comes after too "
                "many later ones to be compared with the other PMUs. Sort the file by time."
            )

    @np.errstate(all="ignore")
    def _phasors(self, block: Block, order: NDArray[np.intp]) -> NDArray[np.complex128]:
        """Return the voltages and currents on the grid's base, with NaN for what is lost."""
        u, phi, p, q = (block.channel(name)[order] for name in REQUIRED_CHANNELS)
        of_voltage, of_power = self._factors[:, block.generator[order]]
        voltage = u * of_voltage * np.exp(1j * phi)
        is_idle = (p == 0) & (q == 0)
        phasors = np.array(
            [voltage, np.where(is_idle, 0, (p - 1j * q) * of_power / voltage.conj())]
        )
        is_lost = ~np.isfinite(phasors)
        if len(block.invalid):
            is_lost |= block.invalid[order]
        # An absurd value is a lie like any other, and must not overflow.
        phasors /= np.maximum(np.abs(phasors) / t.LARGEST_PHASOR, 1)
        phasors[is_lost] = np.nan
        return phasors

    def _repaired(self, block: Block, out: NDArray[np.void], origins: NDArray[np.intp]) -> Block:
        """`origins` holds each row's own place in the block, or else one of the same instant."""
        generator, source, has_row = out["generator"].copy(), out["source"], out["row"] >= 0
        was_invalid = has_row & block.invalid[origins] if len(block.invalid) else has_row & False
        is_missing = (source == NOTHING).any(axis=1)
        is_supplied = ~is_missing & (source != OWN).any(axis=1)
        is_refused = (out["standing"] >= Standing.SUSPECT) | (out["is_stale"] != 0)
        is_kept = has_row & ~is_supplied & ~(is_missing & is_refused)
        # A PMU that is set aside takes its other channels with it.
        has_others = has_row & (is_kept | ~is_refused)
        channels = {
            name: np.where(is_kept if name in REQUIRED_CHANNELS else has_others, v[origins], np.nan)
            for name, v in {
                n: block.channel(n) for n in (*REQUIRED_CHANNELS, *block.channels)
            }.items()
        }
        of_voltage, of_power = self._factors[:, generator]
        voltage, current = out["value"][is_supplied].T
        power = voltage * current.conj() / of_power[is_supplied]
        values = (abs(voltage) / of_voltage[is_supplied], np.angle(voltage), power.real, power.imag)
        for name, supplied in zip(REQUIRED_CHANNELS, values, strict=True):
            channels[name][is_supplied] = supplied

        cause = self.sites.causes(out, is_supplied, is_missing, was_invalid)
        per_unit = np.transpose([1 / of_voltage, of_voltage / of_power])
        testimony = Testimony(
            self._described(source, is_missing & ~is_kept),
            *(cause, out["score"], out["conflict"] * per_unit, out["tolerance"] * per_unit),
        )
        invalid = was_invalid & is_kept if len(block.invalid) else block.invalid
        new = Block(generator, block.time[origins], channels, invalid, block.seconds[origins])
        new.origin, new.names = block.origin, self._names
        new.witnessed, new.testimony = is_supplied, testimony
        if block.table is not None:
            names = pd.Categorical.from_codes(generator, dtype=self._names)
            columns = {"time": new.time, "generator": names, **channels}
            columns |= {INVALID: invalid.view(np.int8)} if len(invalid) else {}
            new.table = pd.DataFrame(columns, pd.RangeIndex(self._rows, self._rows + len(out)))
            new.table.attrs = block.table.attrs
        self._rows += len(out)
        self.sites.look_at(new)
        return new

    def _described(self, sources: NDArray[np.int32], is_empty: NDArray[np.bool_]) -> pd.Categorical:
        """Word what each row rests on."""
        codes = is_empty.astype(np.int32)
        rows = np.flatnonzero((sources >= 0).any(axis=1) & (sources != NOTHING).all(axis=1))
        keys = np.ascontiguousarray(sources[rows]).view(np.int64).ravel()
        distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
        for key, row in zip(distinct.tolist(), rows[first].tolist(), strict=True):
            if key not in self._source_of:
                used = [self.relations.sites_of(r) if r >= 0 else [OWN_PMU] for r in sources[row]]
                words = ", ".join(dict.fromkeys(used[0] + used[1]))
                self._source_of[key] = self._sources.setdefault(words, len(self._sources))
        codes[rows] = np.array([self._source_of[key] for key in distinct.tolist()], np.int32)[which]
        return pd.Categorical.from_codes(codes, pd.Index(self._sources, dtype=str), validate=False)


def _instants(seconds: Floats) -> NDArray[np.intp]:
    """Return where each instant starts among sorted times, and their count last."""
    starts = np.flatnonzero(np.diff(seconds, prepend=-np.inf, append=np.inf) > t.SAME_INSTANT)
    if not len(seconds):
        return np.zeros(1, np.intp)
    if (seconds[starts[1:] - 1] - seconds[starts[:-1]]).max() <= t.SAME_INSTANT:
        return starts
    found = [0]  # the times are so dense that no gap parts them
    while found[-1] < len(seconds):
        found.append(int(seconds.searchsorted(seconds[found[-1]] + t.SAME_INSTANT, "right")))
    return np.array(found, np.intp)


class Widening:
    """Gives the estimates the witnesses' alarms, and bands that cover each possible source."""

    def __init__(self, machines: Sequence[Machine]) -> None:
        self.remarks: list[Remark] = []
        self._machines = np.array(
            [
                (m.xq + step_up, m.xd_prime + step_up, math.tau * m.frequency)
                for m in machines
                for step_up in [m.transformer.x if m.transformer else 0.0]
            ]
        ).T

    @np.errstate(all="ignore")
    def process(self, block: Block) -> Block:
        said, estimates = block.testimony, block.estimates
        assert said is not None and block.witnessed is not None
        if "states" in vars(block):  # a filter of the user's has no bands that could be widened
            block.states = block.states.assign(source=said.source)
            return block
        columns = dict(zip(VALUE_COLUMNS, estimates.values, strict=False))
        if (alarmed := said.cause != 0).any():
            # What the filter found in a PMU's own samples says more than that two disagree.
            own = (estimates.cause != 0) & np.isin(said.cause, (Kind.DISPUTED, Kind.UNSUPPORTED))
            estimates.cause[alarmed & ~own] = said.cause[alarmed & ~own]
            estimates.disturbance[alarmed & ~block.witnessed] = 0
            columns["score"][alarmed] = np.fmax(columns["score"], said.score)[alarmed]
        for errors, bands in (
            (said.conflict, ("std", "total_std")),
            (said.tolerance, ("total_std",)),
        ):
            if not len(rows := np.flatnonzero(errors.max(axis=1) > t.NEGLIGIBLE)):
                continue
            xq, xd_prime, omega_base = self._machines[:, block.generator[rows]]
            u, p, q = (block.channel(name)[rows] for name in ("u", "p", "q"))
            of_voltage, of_current = errors[rows].T
            behind_xq = np.fmax(np.abs(u + 1j * xq * (p - 1j * q) / u), _LEAST_VOLTAGE)
            angle = np.minimum(np.hypot(of_voltage, xq * of_current) / behind_xq, math.pi)
            flux = np.hypot(np.hypot(of_voltage, xd_prime * of_current), angle)
            slip = angle * _SWING / omega_base * ("std" in bands)
            moves = {"delta": angle, "load_angle": angle, "omega": slip}
            for name, move in (moves | {"eq_prime": flux, "ed_prime": flux}).items():
                for band in bands:
                    if (column := columns.get(f"{name}_{band}")) is not None:
                        column[rows] = np.hypot(column[rows], move)
        return block

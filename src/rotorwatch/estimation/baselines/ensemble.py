"""The ensemble Kalman filter and the particle filter, whose members come in blocks of eight."""

import math
from typing import Any

import numpy as np

from rotorwatch._base.compiled import Record, inline, routine
from rotorwatch._base.compiled.lanes import average, row, set_row
from rotorwatch.estimation.baselines.gaussian import factorise
from rotorwatch.estimation.baselines.state import LANES
from rotorwatch.estimation.paper.drive import (
    Drive,
    advance_points,
    find_process_noise,
    gather_at,
    measure_points,
    state_count,
)
from rotorwatch.estimation.paper.frame import Reading, measured_components
from rotorwatch.estimation.paper.state import CHANNELS, mean_rotor
from rotorwatch.estimation.rows import known
from rotorwatch.models.angles import sin_cos

# SplitMix64, by Steele, Lea and Flood.
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = (np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB))
_SHIFTS = (np.uint64(30), np.uint64(27), np.uint64(31))
_SPARE_BITS = np.uint64(64 - 52)

_LEAST_EFFECTIVE = 0.5  # of the particles; with fewer carrying the weight, they are resampled


@inline
def uniform(own: Record) -> float:
    """Return a number between 0 and 1, and never either."""
    own.random += _STRIDE
    word = (own.random ^ (own.random >> _SHIFTS[0])) * _MULTIPLIERS[0]
    word = (word ^ (word >> _SHIFTS[1])) * _MULTIPLIERS[1]
    return (float((word ^ (word >> _SHIFTS[2])) >> _SPARE_BITS) + 0.5) * 2.0**-52


@routine
def draw_normal(own: Record) -> None:
    """Fill `own.normal` with standard normal numbers, by Box and Muller's method."""
    normal = own.normal
    for k in range(0, len(normal), 2):
        for lane in range(LANES):
            normal[k, lane], normal[k + 1, lane] = math.log(uniform(own)), uniform(own)
        radius = math.sqrt(-2 * row(normal, k))
        sin, cos = sin_cos(2 * math.pi * row(normal, k + 1))
        set_row(normal, k, radius * sin)
        set_row(normal, k + 1, radius * cos)


@inline
def predict(
    state: Record, machine: Record, work: Record, own: Record, drive: Drive, blocks: Any
) -> None:
    """Move each member on, add a draw from Q, and give it its powers."""
    if state.is_fresh:
        own.random = own.seed
        for b in range(len(blocks)):
            gather_at(blocks[b].points, state.mean)
        _renew(state, own, blocks, 1.0)
    for b in range(len(blocks)):
        advance_points(machine, blocks[b].points, drive)
    _take_moments(state, blocks, 0)
    find_process_noise(state.noise, machine, work, mean_rotor(state), drive)
    factorise(work.process.cov, own.factor, state_count(state.mean))
    for b in range(len(blocks)):
        _scatter(own, blocks[b].points, 1.0)
        measure_points(machine, blocks[b].points, drive)
    _take_moments(state, blocks, len(state.mean))


@inline
def shift_members(state: Record, own: Record, reading: Reading, blocks: Any) -> None:
    """The ensemble Kalman update: each member meets its own noisy copy of each channel in turn."""
    components = measured_components(state)
    for z in range(CHANNELS):
        k, noise = components[z], reading.noise[z]
        if known(reading.measured[z]):
            for b in range(len(blocks)):
                if b % len(own.normal) == 0:
                    draw_normal(own)
                points = blocks[b].points
                copy = reading.measured[z] + math.sqrt(noise) * row(own.normal, b % len(own.normal))
                pull = (copy - row(points, k)) / (state.cov[k, k] + noise)
                for i in range(len(points)):
                    set_row(points, i, row(points, i) + state.cov[i, k] * pull)
            _take_moments(state, blocks, len(state.mean))


@inline
def weigh_particles(state: Record, own: Record, reading: Reading, blocks: Any, spare: Any) -> None:
    """The particle filter's update: weigh by the likelihood, and resample when few count."""
    least, n, components = math.inf, state_count(state.mean), measured_components(state)
    for b in range(len(blocks)):
        block = blocks[b]
        for z in range(CHANNELS):
            if known(reading.measured[z]):
                off = reading.measured[z] - row(block.points, components[z])
                set_row(block.cost, 0, row(block.cost, 0) + off * off * (0.5 / reading.noise[z]))
        for lane in range(LANES):
            least = min(least, block.cost[lane])
    total = squares = 0.0
    for b in range(len(blocks)):
        block = blocks[b]
        for lane in range(LANES):
            block.cost[lane] -= least
            block.weight[lane] = math.exp(-block.cost[lane])
            total, squares = total + block.weight[lane], squares + block.weight[lane] ** 2
    _take_moments(state, blocks, n)
    count = LANES * len(blocks)
    if total * total < _LEAST_EFFECTIVE * count * squares:
        _resample(blocks, spare, total / count, uniform(own))
        # Q is too small to part the copies of a particle, so they are spread by a Gaussian
        # kernel of Silverman's width.
        _renew(state, own, blocks, (4 / (count * (n + 2))) ** (1 / (n + 4)))


@inline
def _resample(blocks: Any, spare: Any, stride: float, offset: float) -> None:
    """Systematic resampling: take a particle at each `stride` of the running weight."""
    count, source, reached = LANES * len(blocks), 0, blocks[0].weight[0]
    n = state_count(blocks[0].points)
    for target in range(count):
        while reached < (target + offset) * stride and source < count - 1:
            source += 1
            reached += blocks[source // LANES].weight[source % LANES]
        for k in range(n):
            value = blocks[source // LANES].points[k, source % LANES]
            spare[target // LANES].points[k, target % LANES] = value
    for b in range(len(blocks)):
        for k in range(n):
            set_row(blocks[b].points, k, row(spare[b].points, k))


@routine
def _renew(state: Record, own: Record, blocks: Any, width: float) -> None:
    """Make the weights equal, and replace the share `width`² of the covariance by new draws."""
    factorise(state.cov, own.factor, state_count(state.mean))
    kept = math.sqrt(1 - width * width)
    for b in range(len(blocks)):
        points = blocks[b].points
        for k in range(state_count(points)):
            set_row(points, k, state.mean[k] + kept * (row(points, k) - state.mean[k]))
        _scatter(own, points, width)
        set_row(blocks[b].weight, 0, 1.0)
        set_row(blocks[b].cost, 0, 0.0)


@routine
def _scatter(own: Record, points: Any, width: float) -> None:
    """Add `width` times a draw from the covariance whose factor is in `own`."""
    draw_normal(own)
    for i in range(state_count(points)):
        for k in range(i + 1):
            set_row(points, i, row(points, i) + width * own.factor[i, k] * row(own.normal, k))


@routine
def _take_moments(state: Record, blocks: Any, size: int) -> None:
    """Set the belief to the members' weighted mean, and the covariance of `size` components."""
    total = 0.0
    for b in range(len(blocks)):
        total += average(row(blocks[b].weight, 0))
    for i in range(max(size, state_count(state.mean))):
        summed = 0 * row(blocks[0].weight, 0)
        for b in range(len(blocks)):
            summed = summed + row(blocks[b].weight, 0) * row(blocks[b].points, i)
        state.mean[i] = average(summed) / total
    for i in range(size):
        for j in range(i + 1):
            summed = 0 * row(blocks[0].weight, 0)
            for b in range(len(blocks)):
                points = blocks[b].points
                product = (row(points, i) - state.mean[i]) * (row(points, j) - state.mean[j])
                summed = summed + row(blocks[b].weight, 0) * product
            state.cov[i, j] = state.cov[j, i] = average(summed) / total

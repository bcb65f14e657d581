import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import huber

import rotorwatch as rw
from tests.estimation import reference, with_filterpy
from tests.estimation.recordings import BARE, STATES, changed, during, observed, rms
from tests.estimation.stone_soup import run_particles

BASELINES = ["ekf", "ukf", "gm-ukf", "enkf", "pf"]
SHAFT = ("delta", "omega")
BANDS = [f"{state}_std" for state in STATES]
# So wide that the curvature of the model tells the filters apart.
Q, R = [1e-4, 1e-7, 1e-4, 1e-4], [1e-3, 1e-6, 1e-2, 1e-2]


@pytest.fixture(scope="module")
def problem():
    """Two seconds of G1 through its fault, as a recording and as steps for the other filters."""
    _, recording, machines = observed("wscc9", "G1", (*SHAFT, "tm", "ef"))
    recording, machine = recording[:100], changed(machines, **BARE)["G1"]
    first, steps = reference.run(recording, machine)
    steps = [step._replace(q=np.diag(Q), r=np.diag(R[:3])) for step in steps]
    return recording, machine, first, steps


def ours(problem, name, **options):
    options |= {"process_noise": Q, "measurement_noise": R}
    states = rw.estimate(*problem[:2], name, **options).states[1:]
    return states[STATES].to_numpy(), states[BANDS].to_numpy()


@pytest.mark.parametrize(("name", "limit"), [("ekf", 1e-7), ("ukf", 1e-11)])
def test_it_agrees_with_filterpy_where_the_ckf_does_not(problem, name, limit):
    theirs = getattr(with_filterpy, name)(reference.Model(problem[1]), *problem[2:])
    assert abs(ours(problem, name)[0] - theirs).max() < limit
    assert abs(ours(problem, "ckf")[0] - theirs).max() > 100 * limit


def distance(mean, deviation, other):
    return np.sqrt(np.mean(((mean - other) / deviation) ** 2))


def test_enkf_agrees_with_filterpy_to_a_small_share_of_its_band(problem):
    theirs = with_filterpy.enkf(reference.Model(problem[1]), *problem[2:], members=400)
    assert distance(*ours(problem, "enkf", members=4000), theirs) < 0.15


def test_pf_agrees_with_stone_soup_to_a_small_share_of_its_band(problem):
    theirs, band = run_particles(reference.Model(problem[1], np), *problem[2:], count=4000)
    mean, deviation = ours(problem, "pf", members=4000)
    assert distance(mean, deviation, theirs) < 0.15
    np.testing.assert_allclose((deviation / band).mean(axis=0), 1, atol=0.1)


def test_a_large_enkf_comes_to_the_mean_and_band_of_the_ukf(problem):
    mean, deviation = ours(problem, "ukf")
    small, large = (ours(problem, "enkf", members=members) for members in (100, 10_000))
    assert distance(mean, deviation, large[0]) < min(distance(mean, deviation, small[0]) / 4, 0.06)
    np.testing.assert_allclose((large[1] / deviation).mean(axis=0), 1, atol=0.03)


def unscented(mean, cov, function):
    spread = np.sqrt(3) * np.linalg.cholesky(cov).T
    offsets = np.vstack([np.zeros(4), spread, -spread])
    images = np.array([function(mean + offset) for offset in offsets])
    expected = np.array([-1 / 3, *[1 / 6] * 8]) @ images
    weighted = np.array([5 / 3, *[1 / 6] * 8])[:, None] * (images - expected)
    return expected, (images - expected).T @ weighted, offsets.T @ weighted


def projection_statistics(points):
    lines = points - np.median(points, axis=0)
    lines = lines[lines.any(axis=1)]
    along = points @ (lines / np.linalg.norm(lines, axis=1, keepdims=True)).T
    off = abs(along - np.median(along, axis=0))
    return (off / np.maximum(1.4826 * np.median(off, axis=0), 1)).max(axis=1)


def test_gm_ukf_minimises_the_loss_that_the_manual_gives(problem):
    recording, machine, (mean, cov), steps = problem
    forged = np.zeros((len(recording), 3))
    forged[20:25, 2], forged[40, 1], forged[70:80] = 3.0, -1.0, (0.2, 0.01, -0.5)
    recording = recording.copy()
    recording[["delta", "omega", "p"]] += forged
    model, before, means, flagged = reference.Model(machine), np.zeros(3), [], 0
    for step, off in zip(steps, forged[1:], strict=True):
        mean, cov, _ = unscented(mean, cov, lambda x, d=step.drive: model.advance(x, d))
        cov = cov + step.q
        z, spread, cross = unscented(mean, cov, lambda x, d=step.drive: model.measure(x, d))
        root, innovation = np.linalg.cholesky(cov), step.z + off - z
        slope = np.linalg.solve(root, cross).T
        std = np.sqrt(np.diag(spread + step.r - slope @ slope.T))
        design, target = np.vstack([np.eye(4), slope / std[:, None]]), [0] * 4 + [*innovation / std]
        now = innovation / np.sqrt(np.diag(spread + step.r))
        squared, before = projection_statistics(np.column_stack([before, now])) ** 2, now
        limit = 1.5 * np.array([1] * 4 + [2.25 / s if s > 7.38 else 1 for s in squared])
        flagged += (squared > 7.38).sum()
        y = minimize(
            lambda y, c, b, k: huber(k, b - c @ y).sum(), np.zeros(4), (design, target, limit)
        ).x
        influence = root @ np.linalg.pinv(design) * limit / 1.5
        mean = mean + root @ y
        cov = influence * ([1] * 4 + [1.0369] * 3) @ influence.T
        means.append(mean)
    assert flagged >= 6
    assert distance(*ours((recording, machine), "gm-ukf"), np.array(means)) < 1e-3


@pytest.mark.parametrize("channels", [SHAFT, ()], ids=["shaft", "plain PMU"])
@pytest.mark.parametrize("case", ["wscc9", "ne68"])
def test_on_clean_data_each_is_within_three_times_the_error_of_ckf(case, channels):
    truth, recording, machines = observed(case, "G1", channels)
    errors = {
        name: [rms(states, truth, state) for state in STATES]
        for name in ("ckf", *BASELINES)
        for states in [rw.estimate(recording, machines, name).states]
    }
    for name in BASELINES:
        assert np.divide(errors[name], errors["ckf"]).max() < 3, name


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("strength", [0.1, 1])
def test_under_strong_injection_gm_ukf_has_under_half_the_error_of_ukf(strength, seed):
    truth, clean, machines = observed("ne68", "G1", SHAFT, seed)
    forged = rw.attack(clean, machines, "fdi", strength=strength, window=(4, 8), seed=seed)
    plain, robust = (rw.estimate(forged, machines, name).states for name in ("ukf", "gm-ukf"))
    for state in SHAFT:
        errors = [rms(states, truth, state, during(truth, 4, 8)) for states in (plain, robust)]
        assert errors[1] < errors[0] / 2


@pytest.mark.parametrize("name", ["enkf", "pf"])
def test_the_seed_and_the_generator_alone_decide_the_random_numbers(name):
    _, recording, machines = observed("wscc9", channels=SHAFT)
    recording = recording[:150]
    alone = recording[recording.generator == "G2"]
    together = rw.estimate(recording, machines, name, seed=3).states.delta[alone.index]
    assert together.equals(rw.estimate(alone, machines, name, seed=3).states.delta)
    assert not together.equals(rw.estimate(alone, machines, name, seed=4).states.delta)


def test_a_sweep_gives_the_numbers_of_estimate_with_its_seed(tmp_path):
    (tmp_path / "study.toml").write_text("""
        seeds = [5, 6]
        filters = [{ name = "enkf", members = 16, process_noise = 4, measurement_noise = 2 }]
        case = { name = "wscc9", duration = 2, generators = "G2" }
        attack = { kind = "none" }
    """)
    results = rw.sweep(tmp_path / "study.toml", tmp_path / "out", jobs=1)
    truth = rw.simulate("wscc9", duration=2)
    options = {"members": 16, "process_noise": 4, "measurement_noise": 2, "seed": 6}
    states = rw.estimate(rw.measure(truth, seed=6), rw.read_machines("wscc9"), "enkf", **options)
    expected = rw.score(states.states, truth).delta_tau3["G2"]
    assert results.delta_tau3.iloc[1] == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("guard", {"process_noise": 2}, "Q and R belong to ckf, rckf, ekf"),
        ("guard", {"model": "two-axis"}, "choice of model belongs to ckf"),
        ("ukf", {"model": "ful"}, "Did you mean 'full'"),
        ("ukf", {"members": 100}, "belongs to enkf and pf"),
        ("pf", {"members": 10**9}, "from 8 to 100,000"),
        ("pf", {"seed": -1}, "seed"),
        ("ukf", {"huber_c": 2}, "weights belong to rckf"),
        ("ukf", {"process_noise": [1, 2, 3]}, "four variances"),
        ("ukf", {"process_noise": "big"}, "four variances"),
        ("ukf", {"process_noise": -1}, "from 0 to"),
        ("ukf", {"process_noise": [1, 1, np.nan, 1]}, "from 0 to"),
        ("ukf", {"process_noise": np.ones((4, 4)) - 0.5 * np.eye(4)}, "negative eigenvalue"),
        ("ukf", {"measurement_noise": np.ones((4, 4))}, "diagonal"),
        ("ukf", {"measurement_noise": "1,1,0,1"}, "above 0"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(problem, name, options, words):
    with pytest.raises(rw.InputError, match=words):
        rw.estimate(*problem[:2], name, **options)

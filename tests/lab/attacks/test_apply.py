import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rotorwatch._base.errors import InputError
from rotorwatch.lab.attacks.apply import attack
from rotorwatch.lab.attacks.forgeries import limited, markov_losses
from rotorwatch.lab.attacks.kinds import KINDS
from rotorwatch.network.pmu import PAPER_CHANNELS, measure
from tests.support import reference_machines, reference_trace

MACHINES = reference_machines("wscc9")
WINDOW = (4, 12)
CHANNELS = list(PAPER_CHANNELS)


@pytest.fixture(scope="module")
def clean():
    return measure(reference_trace("wscc9"), seed=1)


@pytest.fixture(scope="module")
def one(clean):
    return clean[clean.generator == "G1"]


def inside(recording):
    return recording.time.between(*WINDOW, inclusive="left").to_numpy()


def run(recording, kind, strength=None, **options):
    return attack(recording, MACHINES, kind, strength=strength, **{"window": WINDOW} | options)


def phasors(recording):
    v = (recording.u * np.exp(1j * recording.phi)).to_numpy()
    return v, np.conj((recording.p + 1j * recording.q).to_numpy() / v)


def runs_of_true(flags):
    return [len(list(group)) for flag, group in itertools.groupby(flags) if flag]


@pytest.mark.parametrize("kind", sorted(KINDS.keys() - {"loss"}))
def test_the_mark_is_on_exactly_the_changed_rows(clean, kind):
    before = clean.copy()
    attacked = run(clean, kind, 0.5, generator="G2")
    changed = (attacked[CHANNELS] != clean[CHANNELS]).any(axis=1)
    assert changed.sum() > 100
    assert (attacked.tampered == changed).all()
    assert not changed[~inside(clean) | (clean.generator != "G2")].any()
    assert attacked.phi.abs().max() <= np.pi
    pd.testing.assert_frame_equal(clean, before)


@pytest.mark.parametrize("kind", ["fdi", "noise", "dos", "burst", "loss"])
def test_a_generators_attack_depends_on_the_seed_alone(clean, one, kind):
    together = run(clean.sort_values("time", kind="stable"), kind, 0.5, seed=3)
    alone = run(one, kind, 0.5, seed=3)
    np.testing.assert_array_equal(together[together.generator == "G1"].p, alone.p)
    assert not np.array_equal(alone.p, run(one, kind, 0.5, seed=4).p)


def test_false_data_spares_the_voltage_and_has_the_given_size(one):
    added = (run(one, "fdi", 0.01)[CHANNELS] - one[CHANNELS])[inside(one)]
    assert (added[["u", "phi"]] == 0).all().all()
    np.testing.assert_allclose(added[["delta", "omega"]].std(), 0.01, rtol=0.1)
    assert np.corrcoef(added.delta, added.p)[0, 1] > 0.6


def test_denial_of_service_zeroes_the_whole_measurement_at_its_rate(one):
    attacked = run(one, "dos", 0.75)
    zeros = attacked[["delta", "omega", "p", "q"]] == 0
    assert (zeros.all(axis=1) == attacked.tampered).all()
    assert attacked.tampered[inside(one)].mean() == pytest.approx(0.75, abs=0.06)
    assert (attacked.u == one.u).all()


def test_a_limit_bounds_the_losses_in_a_row(one):
    assert set(runs_of_true(run(one, "dos", 1, limit=3).tampered)) == {3}


@given(st.lists(st.booleans(), min_size=1), st.integers(1, 6))
def test_the_limit_equals_a_counting_loop(lost, most):
    expected, streak = [], 0
    for flag in lost:
        streak = streak + 1 if flag and streak < most else 0
        expected.append(streak > 0)
    assert limited(np.array(lost), most).tolist() == expected


@pytest.mark.parametrize(("rate", "burst", "length"), [(0.2, 10, 10), (0.7, 4, 4), (0.9, 2, 9)])
def test_bursts_have_their_rate_and_length(rate, burst, length):
    lost = markov_losses(100_000, rate, burst, np.random.default_rng(0))
    assert lost.mean() == pytest.approx(rate, abs=0.015)
    assert np.mean(runs_of_true(lost)) == pytest.approx(length, rel=0.06)


def test_lost_frames_leave_the_table_and_lost_channels_are_blank(one):
    assert run(one, "loss", 1).time.tolist() == one.time[~inside(one)].tolist()
    blanked = run(one, "loss", 1, channels="p")
    assert (blanked.p.isna() == inside(one)).all()
    assert blanked.q.notna().all()


def test_bias_ramp_and_scale_of_a_column(one):
    hit = inside(one)
    np.testing.assert_allclose(run(one, "bias", -0.1, channels="u").u, one.u - 0.1 * hit)
    np.testing.assert_allclose(run(one, "ramp", 0.5).q, one.q + 0.5 * (one.time - 4) * hit)
    scaled = run(one, "scale", 1.05, channels=["u"])
    np.testing.assert_allclose(scaled.u, one.u * (1 + 0.05 * hit))
    assert (scaled.p == one.p).all()


@pytest.mark.parametrize(
    ("kind", "strength", "channels", "on_voltage", "on_current"),
    [
        ("scale", 1.3, None, 1, 1.3),
        ("scale", 1.05, "voltage", 1.05, 1),
        ("scale", 2, "v,i", 2, 2),
        ("bias", 0.1, "i_angle", 1, np.exp(0.1j)),
        ("clock-step", 90, None, 1j, 1j),
    ],
)
def test_attacks_on_phasors_are_physical(one, kind, strength, channels, on_voltage, on_current):
    (v, i), (new_v, new_i) = phasors(one), phasors(run(one, kind, strength, channels=channels))
    np.testing.assert_allclose(new_v / v, np.where(inside(one), on_voltage, 1))
    np.testing.assert_allclose(new_i / i, np.where(inside(one), on_current, 1))


def test_a_drifting_clock_turns_the_angles_and_shifts_the_frequency(one):
    drifted = run(one.assign(frequency=60.0), "clock_drift", 36)[inside(one)]
    turned = np.radians(36) * (drifted.time - 4)
    np.testing.assert_allclose(drifted.delta - one.delta[inside(one)], turned, atol=1e-12)
    np.testing.assert_allclose(drifted.frequency, 60.1)


def test_freeze_replay_and_delay_use_the_right_old_samples(one):
    p = one.p.to_numpy()
    np.testing.assert_array_equal(run(one, "frozen").p[200:600], p[199])
    np.testing.assert_array_equal(run(one, "replay", 2).p[200:600], np.tile(p[100:200], 4))
    np.testing.assert_array_equal(run(one, "delay", 0.1).p[200:600], p[195:595])


@pytest.mark.parametrize("kind", sorted(KINDS))
def test_a_dropout_in_the_recording_does_not_spread(one, kind):
    holed = one.copy()
    holed.loc[300, ["u", "phi", "p", "q"]] = np.nan
    holed.loc[310, "u"] = 0.0
    values = run(holed, kind, 0.5)[CHANNELS].to_numpy()
    assert (~np.isfinite(values)).any(axis=1).sum() <= 1


def test_timestamps_count_from_the_first_row(one):
    stamped = one.assign(time=pd.Timestamp("2025-03-01", tz="UTC") + pd.to_timedelta(one.time, "s"))
    attacked = run(stamped, "bias", 1)
    assert (attacked.tampered == inside(one)).all()
    assert (attacked.time == stamped.time).all()


def test_a_second_attack_keeps_the_marks_of_the_first(one):
    assert run(run(one, "bias", 1), "dos", 1, window=(14, 15)).tampered.sum() == 450


def test_a_users_own_attack(one):
    def flip(samples, strength, random):
        return samples.assign(q=samples.q.where(samples.time < 8, -strength * samples.q))

    attacked = run(one, flip, 2)
    np.testing.assert_array_equal(attacked.q[400:600], -2 * one.q[400:600])
    assert attacked.tampered.sum() == 200
    with pytest.raises(InputError, match="must return a DataFrame"):
        run(one, lambda samples, strength, random: samples[1:])


@pytest.mark.parametrize(
    ("kind", "strength", "options", "words"),
    [
        ("dos", 1.5, {}, "loss rate, which must be from 0 to 1"),
        ("fdi", -1, {}, "0 or more"),
        ("fdi", None, {}, "needs a strength"),
        ("bias", float("nan"), {}, "finite"),
        ("fdii", 1, {}, "Did you mean 'fdi'"),
        ("fdi", 1, {"channels": "u"}, "cannot act on 'u'"),
        ("bias", 1, {"channels": "tm"}, "no channel 'tm'"),
        ("bias", 1, {"channels": "i,p"}, "one of the two groups"),
        ("bias", 1, {"limit": 2}, "is for dos"),
        ("bias", 1, {"generator": "G2"}, "no generator 'G2'"),
        ("bias", 1, {"window": (30, 40)}, "outside the recording"),
        ("bias", 1, {"window": (10, 40)}, "outside the recording"),
        ("bias", 1, {"window": (8, 4)}, "end after it starts"),
        ("bias", 1, {"window": (4.001, 4.002)}, "holds no sample"),
        ("replay", 5, {}, "passes the start"),
    ],
)
def test_bad_requests_are_named(one, kind, strength, options, words):
    with pytest.raises(InputError, match=words):
        run(one, kind, strength, **options)


def test_a_smooth_replay_repeats_the_past_with_no_step_and_no_repeated_noise(one):
    plain, smooth = (run(one, kind, 2.3).set_index("time") for kind in ("replay", "smooth-replay"))
    lap = (smooth.p - plain.p)[4:6.25]
    assert 0.001 < lap.std() < 0.01
    for join in (4, 6.3, 8.6):
        steps = [abs(np.diff(np.unwrap(x.phi[join - 0.03 : join + 0.01]))) for x in (plain, smooth)]
        assert steps[1].max() < 0.05 < 0.5 < steps[0].max()


def test_a_chosen_number_of_generators_is_attacked(clean):
    def victims(**options):
        hit = run(clean, "bias", 0.1, **options)
        return set(hit.generator[hit.tampered > 0])

    assert victims(generator=["G1", "G3"]) == {"G1", "G3"}
    assert victims(forged=1) < victims(forged=2) < victims(forged=3)
    assert len({victims(forged=1, seed=seed).pop() for seed in range(8)}) > 1
    assert {"G2"} < victims(generator="G2", forged=2) < {"G1", "G2", "G3"}
    for options in ({"forged": 0}, {"forged": 4}, {"forged": 1, "generator": ["G1", "G2"]}):
        with pytest.raises(InputError, match="the number forged must be"):
            victims(**options)

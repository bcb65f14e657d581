"""The total bands, against the errors that wrong data really makes."""

import numpy as np
import pytest

import rotorwatch as rw
from rotorwatch.models.tolerance import Tolerance, with_defaults
from tests.estimation.recordings import changed, noisy, steady, wrap
from tests.support import reference_machines

TOTALS = ["delta", "omega", "eq_prime", "ed_prime", "load_angle"]
EXACT = dict.fromkeys(with_defaults(None, typical=False), 0.0)
ROUND_ROTOR = next(iter(reference_machines("controllers").values()))


def settled(machine, recording):
    return rw.estimate(recording.drop(columns="generator"), machine).states.iloc[-1]


@pytest.mark.parametrize(("p", "q"), [(0.8, 0.3), (0.3, -0.1), (0.9, -0.2)])
def test_they_match_the_spread_over_machines_drawn_from_the_tolerances(p, q):
    random, recording, drawn = np.random.default_rng(0), steady(1, p=p, q=q), []
    for seed in range(80):
        machine = rw.roughen({ROUND_ROTOR.name: ROUND_ROTOR}, seed=seed)[ROUND_ROTOR.name]
        on_v, on_i = 1 + random.normal(0, [0.003, np.radians(0.15)], (2, 2)) @ [1, 1j]
        power = complex(p, q) * on_v * on_i.conjugate()
        seen = {"u": 1.02 * abs(on_v), "phi": np.angle(on_v), "p": power.real, "q": power.imag}
        drawn.append(settled(machine, recording.assign(**seen)))
    stated = settled(ROUND_ROTOR, recording)
    for name in ("delta", "eq_prime", "ed_prime", "load_angle"):
        spread = wrap(np.array([state[name] - stated[name] for state in drawn])).std()
        assert stated[f"{name}_total_std"] == pytest.approx(spread, rel=0.35), name


@pytest.mark.parametrize("filter", ["guard", "rckf"])
def test_with_no_tolerance_they_are_the_filters_own(filter):
    machines = changed(reference_machines("wscc9"), tolerance=Tolerance(**EXACT))
    result = rw.estimate(noisy(steady(2)), machines, filter)
    for name in TOTALS[:4]:
        assert result.states[f"{name}_total_std"].tolist() == pytest.approx(
            result.states[f"{name}_std"].tolist()
        )
    assert result.fits["G2"].widest is None


@pytest.mark.parametrize(
    ("stated", "widest"),
    [({}, "xq"), ({"xq": 0.01}, "saturation"), (EXACT | {"phase_error": 1}, "the instrument")],
)
def test_the_fit_names_what_widens_them_most(stated, widest):
    machine = ROUND_ROTOR.model_copy(update={"tolerance": Tolerance(**stated)})
    (fit,) = rw.estimate(steady(2).drop(columns="generator"), machine).fits.values()
    assert fit.widest.startswith(widest)


def test_typical_values_widen_them():
    own = settled(ROUND_ROTOR, steady(2)).delta_total_std
    typical = settled(ROUND_ROTOR.model_copy(update={"typical": True}), steady(2)).delta_total_std
    assert typical == pytest.approx(2.5 * own, rel=0.05)


@pytest.mark.parametrize(
    ("table", "words"),
    [("xq = -0.1", "share from 0 to 2"), ("xq = 8", "0.1 for 10 %"), ("xqq = 0.1", "'xq'")],
)
def test_a_bad_tolerance_gets_one_message(table, words, cli, tmp_path):
    plant, recording = tmp_path / "plant.toml", tmp_path / "event.csv"
    plant.write_text(
        "frequency = 60\n[[generator]]\nname = 'G2'\nmva = 100\nh = 4\nxd = 1.8\nxq = 1.7\n"
        "xd_prime = 0.3\nxq_prime = 0.5\ntd0_prime = 6\ntq0_prime = 0.6\n"
        f"tolerance = {{ {table} }}\n"
    )
    steady(1).to_csv(recording, index=False)
    result = cli("estimate", recording, "--machines", plant)
    assert result.code == 2 and "tolerance" in result.err and words in " ".join(result.err.split())

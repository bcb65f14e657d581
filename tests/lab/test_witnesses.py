import pytest

import rotorwatch as rw

STUDY = """
seeds = 1
filters = [{ name = "guard", grid = { witnesses = [false, "grid"] } }]

[[case]]
name = "wscc9"
duration = 7
faults = ["5:4:4.1:0.02"]
channels = ["u", "phi", "p", "q"]
generators = ["G2"]

[[attack]]
kind = "smooth-replay"
strengths = 2
window = [3, 6]

[[attack]]
kind = "clock-step"
strengths = 5
window = [2, 3.5]
site = "bus 7"
"""


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("witnesses")
    (folder / "study.toml").write_text(STUDY)
    found = rw.sweep(folder / "study.toml", folder / "out", jobs=1)
    return found.set_index(["attack", "grid_witnesses"])


def test_witnesses_see_through_a_replay_that_hides_a_fault(results):
    errors = results.delta_tau3["smooth-replay"]
    assert errors["grid"] < 0.01 < 0.3 < errors["False"]


def test_a_forged_site_leaves_the_generator_alone(results):
    assert (results.delta_tau3["clock-step"] < 0.005).all()


def test_a_run_gives_the_numbers_of_the_functions(results):
    case = rw.load_case("wscc9")
    machines, placed = case.machines(), {"grid": case, "pmus": rw.place_pmus(case)}
    truth = rw.simulate(case, duration=7, faults=["5:4:4.1:0.02"], pmus=placed["pmus"])
    how = {"strength": 5, "window": (2, 3.5), "site": "bus 7"}
    hit = rw.attack(rw.measure(truth, channels=()), machines, "clock-step", **how, **placed)
    states = rw.estimate(hit, machines, neighbours=False, **placed).states
    ours = rw.score(states, truth, window=(2, 3.5)).delta_tau3["G2"]
    assert results.delta_tau3["clock-step", "grid"] == pytest.approx(ours, rel=1e-6)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [('"grid"]', '"grod"]', "Did you mean 'grid'"), ("bus 7", "bus 77", "no site 'bus 77'")],
)
def test_a_slip_is_refused_before_any_run(tmp_path, old, new, words):
    (tmp_path / "study.toml").write_text(STUDY.replace(old, new))
    with pytest.raises(rw.InputError, match=words):
        rw.sweep(tmp_path / "study.toml", tmp_path / "out", jobs=1)
    assert not (tmp_path / "out").exists()

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.calibration import fit
from rotorwatch.calibration.decision import decide
from rotorwatch.calibration.events import Material
from rotorwatch.calibration.unit import calibrate_unit
from rotorwatch.models.tolerance import Tolerance
from tests.calibration.units import (
    PMU,
    calibration,
    changed,
    errors,
    recording,
    steady,
    true_machine,
)
from tests.support import SHARED, needs_shared

TRUE = true_machine()
NO_CONTROLLERS = dict.fromkeys(("governor", "exciter", "stabilizer"))


def test_one_fault_mends_h_and_the_transient_reactances():
    error, tolerance = errors(calibration(), TRUE)
    assert abs(error[["h", "xd_prime", "xq_prime"]]).max() < 0.04
    assert (abs(error) < 2.5 * tolerance).all()
    (event,) = calibration().errors.itertuples()
    assert event.p_after < event.p_before / 2 and np.isnan(event.p_left_out)


def test_without_controller_models_the_field_winding_stays_as_it_was():
    rough = changed(TRUE, **NO_CONTROLLERS)
    result = rw.calibrate(recording(), rough)
    new = result.machines[TRUE.name]
    assert (new.td0_prime, new.xd) == (rough.td0_prime, rough.xd)
    assert (new.tolerance.td0_prime, new.tolerance.xd) == (0.2, 0.08)
    error, tolerance = errors(result, TRUE)
    assert abs(error["h"]) < 0.04 and (abs(error) < 2.5 * tolerance).all()


def test_recorded_inputs_and_shaft_channels_determine_more():
    channels = (*PMU, "delta", "omega", "tm", "ef")
    result = rw.calibrate(recording(channels=channels), changed(TRUE, **NO_CONTROLLERS))
    error, tolerance = errors(result, TRUE)
    assert abs(error["td0_prime"]) < 0.05 and tolerance["td0_prime"] < 0.08
    assert tolerance["xq"] < 0.04


@pytest.mark.parametrize(("scale", "words"), [(1.3, "'ef' times 0."), (150, "was not used")])
def test_a_field_voltage_on_another_base_does_not_mislead(scale, words):
    measured = recording(channels=(*PMU, "ef"))
    result = rw.calibrate(measured.assign(ef=scale * measured["ef"]), changed(TRUE, exciter=None))
    assert any(words in text for _, text in result.remarks)
    assert result.errors["q_after"].iloc[0] < 3
    error, tolerance = errors(result, TRUE)
    assert (abs(error) < 2.5 * tolerance).all()


def test_a_machine_that_is_stated_to_be_exact_is_only_played_back():
    exact = changed(TRUE, {}, tolerance=Tolerance(**dict.fromkeys(TRUE.tolerances, 0.0)))
    result = rw.calibrate(recording(), changed(exact, {}, **NO_CONTROLLERS), check_only=True)
    assert result.outcomes == {TRUE.name: "undetermined"} and len(result.errors) == 1


def test_a_controller_gain_is_fitted():
    true = true_machine("wscc9")
    rough = changed(true, {}, governor=changed(true.governor, {"r": 1.3}))
    new = rw.calibrate(recording("wscc9"), rough).machines[true.name]
    assert new.governor.r == pytest.approx(true.governor.r, rel=0.1)


def test_an_event_that_is_left_out_is_predicted_better():
    case, true = "wscc9", true_machine("wscc9")
    faults = {"bus 4": (4, 1, 1.1), "bus 7": (7, 1, 1.08)}
    truths = {name: rw.simulate(case, faults=[f], duration=6) for name, f in faults.items()}
    recordings = {name: rw.measure(truth, noise=0.1) for name, truth in truths.items()}
    shares = []
    result = rw.calibrate(
        recordings,
        {**rw.read_machines(case), "G1": changed(true)},
        generator="G1",
        progress=shares.append,
    )
    table = result.errors
    assert table["event"].tolist() == list(faults)
    assert (table["p_left_out"] < table["p_before"] / 2).all()
    assert (table["p_left_out"] != table["p_after"]).all()
    assert result.machines["G2"] == rw.read_machines(case)["G2"]
    assert shares == sorted(shares) and shares[-1] == 1


def test_forged_samples_do_not_reach_the_fit():
    machines = rw.Machines([changed(TRUE)])
    forged = rw.attack(recording(), machines, "fdi", strength=0.05, window=(6, 7.5))
    result = rw.calibrate(forged, machines)
    assert result.errors["end"].iloc[0] < 6
    assert abs(errors(result, TRUE)[0]["h"]) < 0.04


def test_a_wrong_exciter_model_is_set_aside():
    rough = changed(TRUE, exciter=true_machine("wscc9").exciter)
    result = rw.calibrate(recording(), rough)
    assert "model of the exciter does not explain" in result.verdicts[TRUE.name]
    assert result.machines[TRUE.name].exciter == rough.exciter
    assert abs(errors(result, TRUE)[0]["h"]) < 0.04


def test_a_check_tells_right_from_wrong_and_changes_nothing(tmp_path):
    right = rw.calibrate(recording(), TRUE, check_only=True)
    assert right.parts["given"].tolist()[:2] == ["matches", "matches"]
    wrong = changed(TRUE, {"h": 1.3})
    result = rw.calibrate(recording(), wrong, check_only=True)
    assert result.outcomes == {TRUE.name: "contradicted"}
    assert "would change h by -2" in result.verdicts[TRUE.name]
    assert result.machines[TRUE.name] == wrong
    with pytest.raises(rw.InputError, match="changes nothing"):
        result.write(tmp_path / "new.toml")


def test_a_wrong_reactance_contradicts_a_machine_with_no_damper_windings():
    wrong = changed(true_machine("wscc9"), {"xd_prime": 0.9})
    result = rw.calibrate(recording("wscc9"), wrong, check_only=True)
    assert result.outcomes == {"G1": "contradicted"}
    assert "would change xd_prime by +1" in result.parts["reason"][0]


@pytest.mark.parametrize("kind", ["clock", "current", "gap"])
def test_a_damaged_event_changes_no_value_and_is_named(kind):
    rows, bare = recording(), changed(TRUE, {}, **NO_CONTROLLERS)
    fault = rows["time"][rows["u"].diff() < -0.02].iloc[0]
    since = rows["time"] - fault
    if kind == "clock":
        rows.loc[since > 0.01, "phi"] += np.radians(10)
    elif kind == "current":
        rows.loc[since >= 0, ["p", "q"]] *= 1.3
    else:
        rows = rows[~since.between(-0.01, 0.11)]
    material = Material(bare)
    material.add("event", rows.assign(alarm=0))
    found = calibrate_unit(material, True, lambda f, items: list(map(f, items)), lambda: None)
    assert found.outcome == "undetermined" and kind in found.verdict
    assert all(value.new == value.old for value in found.values)


def test_a_fit_that_plays_back_worse_changes_nothing(monkeypatch):
    def misled(*arguments):
        decision = decide(*arguments)
        return decision._replace(shifts=-0.3 * decision.shifts)

    monkeypatch.setattr("rotorwatch.calibration.decision.decide", misled)
    with pytest.raises(rw.InputError, match=r"Nothing is changed.* worse than the old"):
        rw.calibrate(recording(), changed(TRUE, {"h": 1.12}))


def test_a_quiet_recording_is_refused():
    with pytest.raises(rw.InputError, match="quiet"):
        rw.calibrate(steady(), TRUE)


def test_a_recording_that_is_mostly_in_alarm_is_refused():
    forged = rw.attack(recording(), rw.Machines([TRUE]), "fdi", strength=0.1, window=(2.5, 8))
    with pytest.raises(rw.InputError, match="in alarm"):
        rw.calibrate(forged, TRUE)


@pytest.mark.parametrize("factor", [0.6, 10])
def test_a_wrong_rating_is_named(factor):
    scaled = recording().assign(p=lambda r: r["p"] / factor, q=lambda r: r["q"] / factor)
    with pytest.raises(rw.InputError, match=r"rating looks wrong.* roughly (8\d|9\d|100)0 MVA"):
        rw.calibrate(scaled, changed(TRUE, {"mva": factor}))


def test_a_fit_that_does_not_converge_is_refused(monkeypatch):
    monkeypatch.setattr(fit, "MOST_ROUNDS", 1)
    with pytest.raises(rw.InputError, match="did not converge"):
        rw.calibrate(recording(), changed(TRUE, **NO_CONTROLLERS))


def test_one_generator_is_calibrated_although_another_is_quiet():
    other = true_machine(number=1)
    both = pd.concat([recording(), steady().assign(generator=other.name)], ignore_index=True)
    result = rw.calibrate(both, rw.Machines([changed(TRUE), other]))
    assert result.outcomes == {TRUE.name: "calibrated", other.name: "no event"}
    assert result.machines[other.name] == other


@pytest.mark.parametrize("recordings", [[], None, 3, [None]])
def test_what_is_no_recording_is_named(recordings):
    with pytest.raises(rw.InputError, match="recording"):
        rw.calibrate(recordings, TRUE)


@needs_shared
def test_the_step_test_of_an_integrating_exciter_is_found():
    plants = SHARED / "plants"
    aliases = {"G1": "101:1"}
    machines = rw.read_machines(plants / "fleet.dyr", raw=plants / "fleet.raw", aliases=aliases)
    trace = pd.read_csv(plants / "vstep.csv.gz").query("generator == 'G1' and time < 11")[::2]
    measured = rw.measure(trace, machines, channels=PMU, noise=0.1)
    result = rw.calibrate(measured, machines["G1"], check_only=True)
    assert any("exciter's set point seems to move at 5.0" in text for _, text in result.remarks)
    assert result.errors["q_before"].iloc[0] < 0.2

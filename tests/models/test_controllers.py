import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.models.controllers import CONTROLLER_STATE, Sensed
from rotorwatch.models.library import ROLES, table_of
from tests.models.samples import ALL, REST, held, machine_with, replay_errors, respond, sample
from tests.support import ROOT, SHARED, needs_shared, reference_machines, reference_trace

each_model = pytest.mark.parametrize(("role", "model"), ALL)
USUAL = Sensed((0.95, 1.05), (0.998, 1.002), (0.3, 0.85), (1.2, 2.6), (-0.2, 0.4))
ANY = Sensed((0, 1.4), (0, 1.2), (-0.5, 2), (-2, 9), (-1, 1))


def some_points(ranges, count):
    random = np.random.default_rng(0)
    low, high = np.transpose(ranges)
    for _ in range(count):
        yield Sensed(*random.uniform(low, high)), 10 ** random.uniform(-4, -1)


def widened(state):
    return state["governor"]["widened"][0] + state["exciter"]["widened"][0]


@each_model
def test_a_model_rests_within_its_limits_at_a_usual_point(role, model):
    machine, state = machine_with(role, model), np.zeros(1, CONTROLLER_STATE)
    for at, h in some_points(USUAL, 25):
        out = respond(machine, [at] * 300, h, (at.te, at.i_field), state)
        np.testing.assert_allclose(out - out[0], 0, atol=1e-8)
        assert widened(state) == 0


@each_model
def test_a_model_rests_at_any_point_and_says_when_that_is_past_a_limit(role, model):
    machine, state = machine_with(role, model), np.zeros(1, CONTROLLER_STATE)
    random, flagged = np.random.default_rng(1), 0
    for at, h in [*some_points(ANY, 40), (Sensed(0, 0, 0, 0, 0), 0.02)]:
        first = random.uniform((-0.5, -2), (2, 9)) if at.u else (0, 0)
        out = respond(machine, [at] * 100, h, first, state)
        np.testing.assert_allclose(out - first, 0, atol=1e-7, err_msg=f"{at} {first}")
        flagged += widened(state) > 0
    assert flagged or role == "stabilizer"


@each_model
def test_any_time_constant_may_be_zero_or_tiny(role, model):
    random, fields = np.random.default_rng(2), table_of(role, model).model_fields
    times = [key for key in sample(role, model) if "le=10000" in repr(fields[key].metadata)]
    sensed = np.tile(REST, (900, 1))
    sensed[1:150] += random.normal(0, (0.1, 0.005, 0.2, 0.5, 0.2), (149, 5))
    for _ in range(15):
        changes = {key: random.choice([0, 1e-3]) for key in times if random.random() < 0.4}
        out = respond(machine_with(role, model, **changes), sensed, 1 / 30)
        assert np.abs(np.diff(out[-30:], axis=0)).max() < 2e-3, changes


@each_model
def test_the_main_gains_are_keys_that_move_the_response(role, model):
    sensed = np.tile(REST, (90, 1))
    sensed[1:] += (-0.003, -0.001, 0.01, 0, 0)
    machine = machine_with(role, model)
    assert getattr(machine, role).gains
    for key in getattr(machine, role).gains:
        other = machine_with(role, model, **{key: 1.5 * sample(role, model)[key]})
        assert (
            np.abs(respond(other, sensed, 1 / 30) - respond(machine, sensed, 1 / 30)).max() > 1e-5
        )


@pytest.mark.parametrize("name", ["G1", "G2", "G3", "G4"])
def test_each_older_model_answers_a_fault_as_in_andes(name):
    trace = reference_trace("controllers").query("generator == @name")
    assert (replay_errors(reference_machines("controllers")[name], trace) < 0.03).all()


@needs_shared
@pytest.mark.parametrize(
    ("event", "samples_a_step", "most_tm", "most_ef"),
    [("gentrip", 1, 0.001, 0.005), ("gentrip", 4, 0.001, 0.04), ("fault", 1, 0.001, 0.05)],
)
def test_a_plants_controllers_answer_as_in_andes(event, samples_a_step, most_tm, most_ef):
    folder = SHARED / "plants"
    machines = rw.read_machines(folder / "fleet.dyr", raw=folder / "fleet.raw")
    assert machines.remarks == ()
    for name, trace in pd.read_csv(folder / f"{event}.csv.gz").groupby("generator"):
        if (event, name) != ("gentrip", "G7"):  # the unit that trips
            errors = replay_errors(machines[f"10{name[1]}:1"], trace, samples_a_step)
            assert (errors < (most_tm, most_ef)).all(), (name, errors)


@needs_shared
def test_every_synchronous_unit_of_hawaii_is_modelled_and_rests():
    dyr = SHARED / "formats" / "psse" / "hawaii40.dyr"
    machines, text = rw.read_machines(dyr, raw=dyr.with_suffix(".raw")), dyr.read_text()
    assert len(machines) == text.count("GENROU")
    modelled = sum(1 + sum(bool(getattr(m, role)) for role in ROLES) for m in machines.values())
    assert modelled == text.count("/") - text.count("'RE")  # the rest are inverter plants
    assert all(remark.startswith("RE") for remark in machines.remarks)
    for machine in machines.values():
        for at, h in some_points(USUAL, 5):
            out = respond(machine, [at] * 300, h, (at.te, at.i_field))
            np.testing.assert_allclose(out - out[0], 0, atol=1e-8)


def test_only_a_machines_own_models_are_loaded_and_reading_needs_no_compiler():
    probe = """
import sys, rotorwatch
machines = rotorwatch.read_machines("tests/data/controllers.toml")
print("numba" in sys.modules)
from rotorwatch.models.records import pack
pack(machines.values(), detailed=True)
print(*(name.rpartition(".")[2] for name in sys.modules if "models.governors." in name))
"""
    done = subprocess.run(
        [sys.executable, "-c", probe], capture_output=True, text=True, check=True, cwd=ROOT
    )
    compiler, *loaded = done.stdout.split()
    assert compiler == "False"
    assert set(loaded) == {m.governor.model for m in reference_machines("controllers").values()}


def test_hygovs_two_droops_must_be_told_apart():
    with pytest.raises(ValueError, match="permanent droop R as 'rperm'"):
        machine_with("governor", "hygov", R=0.05)


def test_a_machine_sent_to_another_process_brings_its_controllers():
    machine = machine_with("governor", "ggov1")
    probe = """
import pickle, sys
from tests.models.samples import held, respond
machine = pickle.load(sys.stdin.buffer)
print(machine.model_dump()["governor"]["kturb"])
print(respond(machine, held((2, {"omega": 0.99})), 0.1)[-1, 0])
"""
    done = subprocess.run(
        [sys.executable, "-c", probe],
        input=pickle.dumps(machine),
        capture_output=True,
        check=True,
        cwd=ROOT,
    )
    here = respond(machine, held((2, {"omega": 0.99})), 0.1)[-1, 0]
    assert list(map(float, done.stdout.split())) == [1.5, here]

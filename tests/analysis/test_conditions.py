"""Conditions of a machine, against the truth of a simulation."""

import json

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.analysis.stage import Analysis
from rotorwatch.estimation.settings import Settings
from rotorwatch.io.machines import machine_file_text
from rotorwatch.pipeline.log import RecordingLog
from rotorwatch.pipeline.stages import Pipeline
from tests.analysis.scenes import found, machines, recording, truth

LOST, SLIPPED = {"field_losses": "G2:1"}, {"faults": "7:1:1.25"}


def conditions(rows, known=None, **options):
    return rw.estimate(rows, known or machines(), **options).conditions


def turns_ahead(duration, **events):
    delta = truth(duration, **events).pivot(index="time", columns="generator", values="delta")
    return (delta["G2"] - delta["G1"]) / (2 * np.pi)


def steady(p, q, seconds=12, **changes):
    """Conditions of a round rotor that is held at one operating point."""
    data = {
        "xd": 1.8,
        "xq": 1.7,
        "xd_prime": 0.3,
        "xq_prime": 0.5,
        "td0_prime": 6,
        "tq0_prime": 0.6,
    }
    machine = rw.Machine(name="G", mva=200, h=4, **data, **changes)
    values = np.random.default_rng(0).normal([1, 0, p, q], 1e-4, (seconds * 30, 4))
    rows = pd.DataFrame(values, columns=["u", "phi", "p", "q"])
    return conditions(rows.assign(time=rows.index / 30), machine)


@pytest.mark.parametrize("rough", [0, 1])
def test_a_loss_of_field_is_raised_in_time_and_seconds_before_the_slip(rough):
    got = conditions(recording(14, **LOST), rw.roughen(machines(), rough))
    assert found(got[:2], "generator", "kind") == [("G2", "loss-of-field"), ("G2", "pole-slip")]
    # The others then supply its reactive power, which overloads them.
    assert set(found(got[2:], "generator", "kind")) == {
        (g, "beyond-capability") for g in ("G1", "G3")
    }
    slipped = (turns_ahead(14, **LOST) > 0.5).idxmax()
    assert 1 < got.start[0] < 2.5 < slipped - 1.5
    assert got.start[1] == pytest.approx(slipped, abs=0.3)


@pytest.mark.parametrize("measured", [["G1", "G2", "G3"], ["G2"]])
def test_a_slip_is_raised_at_once_on_the_unit_that_slips_and_is_counted(measured):
    rows, ahead = recording(3, **SLIPPED), turns_ahead(3, **SLIPPED)
    got = conditions(rows[rows.generator.isin(measured)])
    assert found(got, "generator", "kind", "ongoing") == [("G2", "pole-slip", True)]
    assert got.start[0] == pytest.approx((ahead > 0.5).idxmax(), abs=0.15)
    assert got.slips[0] == pytest.approx(ahead.iloc[-1], abs=1)


@pytest.mark.parametrize(
    "events",
    [
        {"faults": "7:1:1.19"},
        {"faults": "2:1:1.15"},
        {"faults": "4:1:1.3"},
        {"voltage_steps": "G2:1:-0.1 G3:3:0.1"},
        {"unit_trips": "G3:1"},
    ],
)
def test_a_healthy_unit_raises_nothing_in_a_deep_fault_a_step_or_a_trip(events):
    assert conditions(recording(6, **events)).empty


def test_what_is_raised_does_not_depend_on_later_samples_or_on_the_blocks():
    rows = recording(14, **LOST)
    whole = conditions(rows)
    assert conditions(rows[rows.time <= whole.start[0] + 1e-5]).start.tolist() == [whole.start[0]]
    pipeline = Pipeline(machines(), Settings())
    log = RecordingLog(pipeline)
    pipeline.run_recording((rows[k : k + 100] for k in range(0, len(rows), 100)), [log.add])
    pd.testing.assert_frame_equal(log.conclusions.conditions, whole)
    by_generator = rows.sort_values("generator", kind="stable")
    pd.testing.assert_frame_equal(conditions(by_generator), whole)


def test_doubted_data_raises_nothing_unless_witnesses_carry_it():
    pipeline, blocks = Pipeline(machines(), Settings()), []
    pipeline.run_recording([recording(14, **LOST)], [blocks.append])
    (block,) = blocks
    block.estimates.cause[:] = 1
    for witnessed, count in ((None, 0), (block.generator == 1, 2)):
        block.witnessed, block.conclusions = witnessed, []
        analysis = Analysis(machines(), live=False)
        analysis.process(block)
        assert len(analysis.conditions) == count


def test_a_forged_loss_of_field_is_an_alarm_and_no_condition():
    rows = recording(6)
    forged = rows.assign(q=rows.q - 1.0 * ((rows.generator == "G2") & (rows.time > 2)))
    result = rw.estimate(forged, machines())
    assert len(result.alarms)
    assert result.conditions.empty


def test_samples_that_are_too_far_apart_are_said_not_to_be_analysed():
    rows = recording(14, **LOST)
    result = rw.estimate(rows[rows.index // 3 % 15 == 0], machines())
    assert sum("were not looked for" in remark for remark in result.remarks) == 3


def test_times_are_the_recording_s_own():
    rows, origin = recording(3, **SLIPPED), pd.Timestamp("2026-03-01 12:00:00.5", tz="UTC")
    dated = conditions(rows.assign(time=origin + pd.to_timedelta(rows.time, "s")))
    seconds = (dated.start[0] - origin).total_seconds()
    assert seconds == pytest.approx(conditions(rows).start[0], abs=1e-5)


@pytest.mark.parametrize(
    ("p", "q", "limits", "kinds"),
    [
        (0.85, 0.52, None, []),
        (0.85, -0.1, None, []),
        (0.8, 0.75, None, ["beyond-capability"]),
        (0.85, -0.33, None, ["near-stability-limit"]),
        (0.85, -0.1, {"system_x": 0.9}, ["near-stability-limit"]),
        (0.5, 0.4, {"capability": [[0, -60, 70], [180, -40, 50]]}, ["beyond-capability"]),
        (0.5, 0.3, {"capability": [[0, -60, 70], [180, -40, 50]]}, []),
    ],
)
def test_an_operating_point_is_held_against_the_curve_and_the_limit(p, q, limits, kinds):
    assert steady(p, q, limits=limits).kind.tolist() == kinds


def test_limits_are_written_back_and_bad_ones_refused(tmp_path):
    path = tmp_path / "m.toml"
    head = machine_file_text(rw.Machines([machines()["G2"]]))
    path.write_text(head + "limits = { capability = [[0, -60, 70], [180, -40, 50]] }\n")
    known = rw.read_machines(path)
    path.write_text(machine_file_text(known))
    assert rw.read_machines(path)["G2"].limits == known["G2"].limits
    for text, words in (
        ("capability = [[0, 70, -60], [180, 50, -40]]", "least Mvar"),
        ("capability = [[180, -40, 50], [0, -60, 70]]", "rising MW"),
        ("loss_of_field = [[2.5, 31]]", "loss_of_field"),
    ):
        path.write_text(f"{head}limits = {{ {text} }}\n")
        with pytest.raises(rw.InputError, match=words):
            rw.read_machines(path)


def test_the_summary_and_the_report_lead_with_the_failure(cli, tmp_path):
    source, case, page = (tmp_path / name for name in ("r.csv", "m.toml", "r.html"))
    recording(14, **LOST).to_csv(source, index=False)
    case.write_text(machine_file_text(machines()))
    done = cli("estimate", source, "--machines", case, "--json", "--report", page)
    g2 = json.loads(done.out)["generators"][1]
    assert [each["kind"] for each in g2["conditions"]] == ["loss-of-field", "pole-slip"]
    html = page.read_text("utf-8")
    assert "<h1>&#39;G2&#39; lost its field and slipped" in html
    assert "Loss of field, typical" in html
    assert (
        "lost its field"
        in cli("estimate", source, "--machines", case, "--out", tmp_path / "o.csv").out
    )

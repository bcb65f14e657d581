"""From the files to the estimates, as users meet the witnesses."""

import json
import threading
from functools import cache

import numpy as np
import pandas as pd
import pytest

import rotorwatch as rw
from rotorwatch.detection.witnesses.coverage import coverage
from rotorwatch.estimation.block import Block
from rotorwatch.estimation.settings import Settings
from rotorwatch.io.machines import machine_file_text
from rotorwatch.live.link import LOOPBACK, bound
from rotorwatch.live.replay import Playback, Replay
from rotorwatch.network.placement import placement_text
from rotorwatch.pipeline.stages import Pipeline, placed
from rotorwatch.recording.samples import wrapped
from tests.detection.witnesses.circuit import (
    CASE,
    GRID,
    MACHINES,
    PLANTS,
    REMOTE,
    forged,
    phasors,
    record,
    witness,
)

WITNESS = """
[[generator.witness]]
name = "7-2-1"
transformer = { x = 0.0625, tap = 1.0, shift = 0 }
"""


@cache
def fault():
    """The truth of a fault at bus 5, and its recording."""
    truth = rw.simulate(CASE, duration=7, faults=[(5, 4, 4.1, 0.05)], pmus=GRID, rate=50)
    errors = {"noise": 0.1, "ratio_error": 0.003, "phase_error": 0.15}
    return truth, rw.measure(truth, MACHINES, channels=(), **errors)


@cache
def clean():
    return rw.estimate(fault()[1], MACHINES, grid=CASE, pmus=GRID)


def frozen(recording):
    return forged(recording, "G2", lambda v, i, t: (v[0] + 0 * v, i[0] + 0 * i), (3, 6))


def angle(states, name="G2"):
    return states[states.generator == name].set_index("time").delta


def rms(angles):
    return np.sqrt(np.mean(wrapped(angles.to_numpy()) ** 2))


def plant(tmp_path, witness_table=WITNESS):
    path = tmp_path / "plant.toml"
    path.write_text(machine_file_text(rw.Machines([MACHINES["G2"]])) + witness_table)
    return path


def two_pmus(recording):
    """G2 and its high side, counted as a generator's power is."""
    rows = recording[recording.generator.isin(["G2", "7-2-1"])].copy()
    rows.loc[rows.generator == "7-2-1", ["p", "q"]] *= -1
    return rows


def test_witnesses_that_agree_change_no_number():
    recording = fault()[1]
    alone = rw.estimate(recording[recording.generator.isin(list(MACHINES))], MACHINES)
    for column in ("delta", "omega", "alarm"):
        assert clean().states[column].tolist() == alone.states[column].tolist()
    assert clean().site_alarms.empty


def replayed(recording):
    """Calm samples, which the witnesses have no quarrel with until the fault."""
    old = phasors(recording[(recording.generator == "G2") & (recording.time < 2.99)])
    return forged(recording, "G2", lambda v, i, t: old, (2.99, 5.99))


@pytest.mark.parametrize("hide", [frozen, replayed])
def test_the_angle_rides_through_a_fault_that_its_own_pmu_hides(hide):
    result = rw.estimate(hide(fault()[1]), MACHINES, grid=CASE, pmus=GRID)
    assert rms(angle(result.states) - angle(clean().states)) < 0.005
    assert result.site_alarms.site.tolist() == result.alarms.generator.tolist() == ["G2"]
    assert set(result.states.source[result.states.time == 5]) == {"own PMU", "bus 7"}


def test_the_band_covers_both_sides_of_a_dispute():
    truth, recording = fault()
    names = [*MACHINES, *(pmu["name"] for pmu in PLANTS)]
    turned = forged(recording, "G2", lambda v, i, t: (v * np.exp(0.1j * t), i * np.exp(0.1j * t)))
    states = rw.estimate(
        turned[turned.generator.isin(names)], MACHINES, grid=CASE, pmus=PLANTS
    ).states
    own = states[(states.generator == "G2") & states.time.between(5, 5.9)].set_index("time")
    assert own.alarm.all()
    assert (abs(wrapped(own.delta - angle(truth)[own.index])) < 3 * own.delta_std).all()


@pytest.mark.parametrize("hide", [frozen, replayed])
def test_a_plant_needs_no_grid_file(tmp_path, cli, hide):
    recording = two_pmus(hide(fault()[1]))
    recording.to_csv(tmp_path / "in.csv", index=False)
    run = cli(
        "estimate",
        tmp_path / "in.csv",
        "--machines",
        plant(tmp_path),
        "--json",
        "--out",
        tmp_path / "out.csv",
    )
    summary = json.loads(run.out)
    assert {site["name"]: len(site["alarms"]) for site in summary["sites"]} == {"G2": 1, "7-2-1": 0}
    assert list(summary["generators"][0]["sources"]) == ["own PMU", "7-2-1"]
    assert rms(angle(pd.read_csv(tmp_path / "out.csv")) - angle(clean().states)) < 0.005


@pytest.mark.parametrize("own_is_high", [False, True])
def test_either_pmu_of_a_plant_may_be_above_the_step_up(tmp_path, own_is_high):
    rows = two_pmus(record(PLANTS))
    rows.loc[rows.generator == "7-2-1", "u"] *= 1.05
    rows.loc[rows.generator == "7-2-1", "phi"] += np.radians(30)
    step_up = "transformer = { x = 0.0625, tap = 1.05, shift = 30 }\n"
    table = '[[generator.witness]]\nname = "7-2-1"\n'
    if own_is_high:
        rows["generator"] = rows.generator.map({"G2": "7-2-1", "7-2-1": "G2"})
    machines = rw.read_machines(
        plant(tmp_path, step_up + table if own_is_high else table + step_up)
    )
    got, sites = witness(rows[(rows.generator != "G2") | (rows.time < 3)], None, machines, None)
    assert not sites.alarms
    columns = ["u", "phi", "p", "q"]
    assert (
        np.abs(got[columns].to_numpy() - rows[rows.generator == "G2"][columns].to_numpy()).max()
        < 0.003
    )


def test_a_second_witness_breaks_the_tie(tmp_path):
    rows = two_pmus(record(PLANTS))
    relay = record(PLANTS, noise=2e-4).query("generator == 'G2'").assign(generator="relay")
    rows = pd.concat([rows, relay]).sort_values("time", kind="stable")
    machines = rw.read_machines(
        plant(tmp_path, WITNESS + '[[generator.witness]]\nname = "relay"\n')
    )
    for liar in ("G2", "relay", "7-2-1"):
        turned = forged(rows, liar, lambda v, i, t: (v * np.exp(0.02j), i * np.exp(0.02j)))
        assert [alarm.site for alarm in witness(turned, None, machines, None)[1].alarms] == [liar]


def test_a_machine_file_with_witnesses_reads_back(tmp_path):
    machines = rw.read_machines(plant(tmp_path, WITNESS + 'channels = { u = "V" }\n'))
    (tmp_path / "again.toml").write_text(machine_file_text(machines))
    assert rw.read_machines(tmp_path / "again.toml")["G2"] == machines["G2"]


def test_columns_in_volts_and_amperes_keep_a_branchs_direction():
    pmus = [{"name": "Tie", "bus": 7, "to": 2, "kv": 230}, {"name": "Bar", "bus": 8, "kv": 230}]
    rows, columns = record(pmus), {}
    for name, own in rows[rows.generator.isin(["Tie", "Bar"])].groupby("generator"):
        columns |= {"time": own.time, f"{name} Voltage magnitude [kV]": own.u * 230}
        columns[f"{name} Voltage angle [deg]"] = np.degrees(own.phi)
        if name == "Tie":
            columns["Tie Current magnitude [A]"] = np.hypot(own.p, own.q) / own.u * 251.02
            columns["Tie Current angle [deg]"] = np.degrees(own.phi - np.arctan2(own.q, own.p))
    table = pd.DataFrame({name: values.to_numpy() for name, values in columns.items()})
    read = rw.read_recording(table, placed(MACHINES, CASE, pmus).meters)
    for name in ("Tie", "Bar"):
        got, wanted = (t[t.generator == name][["u", "p", "q"]].to_numpy() for t in (read, rows))
        np.testing.assert_allclose(got, wanted, atol=1e-3)


def test_a_stream_gives_the_answer_of_the_file():
    recording = frozen(fault()[1])
    recording = recording[(recording.generator != "G3") & (recording.time < 5)]
    recording = forged(recording, "4-", lambda v, i, t: (v * 1.05, i), (1, 2))
    expected = rw.estimate(recording, MACHINES, grid=CASE, pmus=GRID).states
    playback, parts, events = (
        Playback(recording, placed(MACHINES, CASE, GRID).meters, "a test"),
        [],
        [],
    )
    with bound(LOOPBACK, 0) as server:
        replay = Replay(playback, server, speed=10)
        thread = threading.Thread(target=replay.run)
        thread.start()
        address = f"tcp://{LOOPBACK}:{server.getsockname()[1]}"
        for update in rw.watch(address, MACHINES, grid=CASE, pmus=GRID, duration=60):
            parts.append(update.states)
            events += update.alarms
            if sum(map(len, parts)) >= len(expected):
                break
        replay.stop()
        thread.join()
    got = pd.concat(parts, ignore_index=True)
    np.testing.assert_allclose(got.delta, expected.delta, atol=1e-4)
    assert got.alarm.tolist() == expected.alarm.tolist()
    assert got.source.tolist() == expected.source.tolist()
    assert "bus 4" in {event.get("site") for event in events}


@pytest.mark.parametrize(("delay", "is_checked"), [(0.2, True), (2.0, False)])
def test_a_stream_waits_for_late_frames_but_not_for_long(delay, is_checked):
    placement = placed(MACHINES, CASE, PLANTS)
    rows = forged(record(PLANTS), "G2", lambda v, i, t: (v * 1j, i * 1j))
    is_late = ~rows.generator.isin(list(MACHINES))
    pipeline = Pipeline(MACHINES, Settings(), live=True, placement=placement)
    numbers, blocks = {name: n for n, name in enumerate(placement.meters)}, []
    for _, part in rows.groupby((rows.time + delay * is_late).round(3)):
        channels = {name: part[name].to_numpy() for name in ("u", "phi", "p", "q")}
        seconds, index = part.time.to_numpy(), part.generator.map(numbers).to_numpy(np.int32)
        block = Block(
            index, (seconds * 1e6).astype(int), channels, np.zeros(len(part), bool), seconds
        )
        blocks.append(pipeline.witnesses.process(block))
    assert sum(len(block.time) for block in blocks) == (~is_late).sum()
    assert any(block.testimony.cause.any() for block in blocks) == is_checked


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"bus": 70}, "has no bus 70"),
        ({"to": 9}, "no branch in service from bus 7 to bus 9"),
        ({"circuit": "2"}, "no circuit '2'"),
        ({"name": "G1"}, "a generator has this name"),
        ({"site": "G1"}, "Give this site another name"),
    ],
)
def test_a_place_that_the_grid_lacks_is_refused(tmp_path, change, words):
    pmu = {"name": "High side", "bus": 7, "to": 2} | change
    (tmp_path / "pmus.toml").write_text(placement_text([pmu]))
    with pytest.raises(rw.InputError, match=f"PMU '{pmu['name']}'.*{words}"):
        placed(MACHINES, CASE, tmp_path / "pmus.toml")


@pytest.mark.parametrize("pmus", [GRID, PLANTS], ids=["grid", "plants"])
@pytest.mark.parametrize(
    ("mistake", "words"),
    [
        (lambda v, i, t: (v, -i), "counted the wrong way"),
        (lambda v, i, t: (v, 2.5 * i), "current and power are 2."),
        (lambda v, i, t: (v * np.exp(0.5236j), i * np.exp(0.5236j)), "leads by +30°"),
        (lambda v, i, t: (v * 1.732, i / 1.732), "voltage is 1.7"),
    ],
)
def test_a_wrong_placement_gets_one_message_that_names_the_pmu(pmus, mistake, words):
    _, sites = witness(forged(record(pmus), "7-2", mistake, (0, 9)), pmus)
    ((_, text),) = sites.remarks
    assert "'7-2-1'" in text
    assert words in text
    assert sites.alarms
    assert all("placement may be wrong" in alarm.cause for alarm in sites.alarms)


def test_a_convention_that_all_have_wrong_gets_one_message():
    _, sites = witness(forged(record(GRID), r"\d", lambda v, i, t: (v, -i), (0, 9)), GRID)
    ((_, text),) = sites.remarks
    assert "For each of them, its current is counted the wrong way" in text


def test_pmus_that_share_no_instant_are_not_mixed():
    rows = fault()[1].copy()
    rows.loc[~rows.generator.isin(list(MACHINES)), "time"] += 0.007
    result = rw.estimate(rows.sort_values("time"), MACHINES, grid=CASE, pmus=GRID)
    assert set(result.states.source) == {"own PMU"}
    assert sum("never report the same instant" in text for text in result.remarks) == 3


def test_a_reversed_current_shows_with_no_second_source():
    rows = forged(record(PLANTS), "7-2", lambda v, i, t: (v, -i), (0, 9))
    _, sites = witness(rows[rows.generator != "G2"], PLANTS)
    ((name, text),) = sites.remarks
    assert name == "G2"
    assert "'7-2-1'" in text


def test_coverage_names_the_pmu_that_would_help():
    bare = coverage(placed(MACHINES, CASE), present={"G1", "G3"})
    first, second, _ = bare["generators"]
    assert (first["cover"], first["next_pmu"]) == (
        "estimated, and unchecked",
        "a PMU at bus 4 toward 1",
    )
    assert (second["cover"], bare["next_pmu"]) == ("not estimated", "a PMU of G2's own")
    paired = coverage(placed(MACHINES, CASE, PLANTS))["generators"][1]
    assert paired["witnesses"] == ["7-2-1"]
    assert "not placed" in paired["cover"]
    assert "named" in paired["cover_with_it"]
    assert coverage(placed(MACHINES, CASE, REMOTE))["generators"][1]["witnesses"] == [
        "5-7-1",
        "8-7-1",
    ]

"""Files that release 0.1.0 wrote open whole today."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import rotorwatch as rw
from rotorwatch.live.excerpts import ExcerptFolder
from tests.live.rig import Device, Watch, samples

RELEASE = Path(__file__).parent / "release-0.1.0"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "stored")


def holds(new, old):
    """Whether every old value is there unchanged. There may be new keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return new == (pytest.approx(old) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["machines.toml", "typical.toml"])
def test_a_machine_file_gives_the_same_values(name):
    then = json.loads((RELEASE / "machines.json").read_text())[name]
    now = rw.read_machines(RELEASE / name)
    assert list(now) == list(then)
    for generator, values in then.items():
        assert holds(now[generator].model_dump(mode="json", by_alias=True), values)


def test_a_case_file_gives_the_same_trajectory():
    truth = rw.simulate(RELEASE / "machines.toml", faults=[(4, 0.4, 0.5)], duration=2)
    then = pd.read_csv(RELEASE / "truth.csv")
    states = ["delta", "omega", "eq_prime", "ed_prime"]
    np.testing.assert_allclose(truth.query("generator == 'G2'")[states], then[states], atol=1e-3)


def test_a_recording_gives_every_column_of_the_old_estimates():
    result = rw.estimate(RELEASE / "recording.csv", rw.read_machines(RELEASE / "machines.toml"))
    then = pd.read_csv(RELEASE / "estimates.csv")
    assert [name for name in result.states if name in then] == list(then)
    np.testing.assert_allclose(result.states["delta"], then["delta"], atol=0.05)


@pytest.mark.parametrize("name", ["estimates.csv", "estimates-rckf.parquet"])
def test_estimates_get_the_same_scores(cli, name):
    flags = "--truth", RELEASE / "truth.csv", "--recording", RELEASE / "recording.csv"
    done = cli("score", RELEASE / name, *flags, "--window", "1.5:1.8", "--json")
    (then,) = json.loads((RELEASE / name).with_suffix(".json").read_text())["generators"]
    assert holds(json.loads(done.out)["generators"][0], then)


def test_a_finished_sweep_opens_with_its_results(stored):
    then = pd.read_parquet(RELEASE / "sweep" / "results.parquet")
    now = rw.sweep(stored / "study.toml", stored / "sweep", jobs=1)
    pd.testing.assert_frame_equal(now[list(then)], then)


def test_a_sweep_that_was_stopped_goes_on_and_keeps_what_it_had(stored):
    (part,) = (stored / "sweep" / "parts").iterdir()
    pq.write_table(pq.read_table(part).slice(0, 6), part.with_name("0000000-0000001.parquet"))
    part.unlink()
    then = pd.read_parquet(RELEASE / "sweep" / "results.parquet")
    now = rw.sweep(stored / "study.toml", stored / "sweep", jobs=1)
    pd.testing.assert_frame_equal(now[list(then)][:6], then[:6])
    paper = then["filter"] != "guard"
    np.testing.assert_allclose(now["delta_tau3"][paper], then["delta_tau3"][paper], rtol=0.01)


@pytest.mark.parametrize(
    ("name", "filter"), [("guard", "guard"), ("rckf", "rckf"), ("bands", "guard")]
)
def test_watch_appends_to_its_old_file_in_the_old_columns(stored, name, filter):
    table = stored / f"watch-{name}.csv"
    before, then = table.read_bytes(), pd.read_csv(table)
    with Device() as device, Watch(device.address, table=table, filter=filter) as watch:
        device.send(*samples(10))
        watch.reach(10)
    assert table.read_bytes().startswith(before)
    added = table.read_bytes().removeprefix(before).splitlines()
    assert [line.count(b",") + 1 for line in added] == [then.shape[1]] * 10
    rows = pd.read_csv(table)[len(then) :]
    assert rows["omega"].tolist() == pytest.approx([1] * 10, abs=0.01)
    assert rows["p_predicted"].tolist() == pytest.approx([1.63] * 10, abs=0.1)


@pytest.mark.parametrize("was_killed", [False, True])
def test_watch_adds_to_its_old_parquet_folder_in_the_old_columns(stored, was_killed):
    then = pd.read_parquet(folder := stored / "watch.parquet")
    if was_killed:
        (file,) = folder.iterdir()
        file.with_suffix("").mkdir()
        file.rename(file.with_suffix("") / "000000.parquet")
    with Device() as device, Watch(device.address, table=folder) as watch:
        device.send(*samples(10))
        watch.reach(10)
    old, new = map(pq.read_schema, sorted(folder.iterdir()))
    assert old == new
    now = pd.read_parquet(folder)
    pd.testing.assert_frame_equal(now[: len(then)], then, check_categorical=False)
    assert now["p_predicted"][len(then) :].tolist() == pytest.approx([1.63] * 10, abs=0.1)
    assert "rows get no 'score'" in watch.outputs.recent_remarks[0]


def test_a_saved_event_shows_its_alarm_and_counts_toward_the_cap(stored):
    (file,) = (stored / "events").iterdir()
    recording = rw.read_recording(file, machines := rw.read_machines(RELEASE / "machines.toml"))
    assert "zero-filled" in rw.estimate(recording, machines).alarms["cause"].iloc[-1]
    ExcerptFolder(file.parent, 1.5e-6 * file.stat().st_size).add("new", recording)
    assert not file.exists()


def test_watch_appends_to_its_old_alarms(cli, stored):
    flags = "--machines", stored / "machines.toml", "--alarms", stored / "alarms.jsonl"
    with Device(b"") as device:
        assert (
            cli("watch", device.address, *flags, "--generator", "G2", "--duration", 0.1).code == 0
        )
    *old, new = (stored / "alarms.jsonl").read_text().splitlines()
    assert old == (RELEASE / "alarms.jsonl").read_text().splitlines()
    assert json.loads(new).keys() >= json.loads(old[0]).keys()

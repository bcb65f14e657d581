import json

import pytest

from rotorwatch.io.machines import machine_file_text
from tests.io.event import event, machines
from tests.io.layouts import LAYOUTS, iso_new_england
from tests.support import SHARED, machine_path, needs_shared

PLANT = machine_path("kundur")


def survey(cli, *arguments):
    result = cli("inspect", *arguments, "--json")
    assert result.code == 0
    return json.loads(result.out)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_is_described_with_no_machine_data(layout, cli, tmp_path):
    write, names, _ = LAYOUTS[layout]
    found = survey(cli, write(tmp_path))
    assert [generator["rate"] for generator in found["generators"]] == pytest.approx(
        [60] * len(names), abs=0.1
    )
    assert found["doubts"] == []


def test_it_says_units_signs_and_the_operating_point(cli, tmp_path):
    path = iso_new_england(tmp_path)
    assert "11.548 kV at first" in cli("inspect", path).out
    g1, g3 = survey(cli, path, "--machines", PLANT)["generators"]
    assert g1["values"]["p"]["first"] == pytest.approx(event()["p"][0])
    assert "kV line to neutral" in g1["remarks"][0]
    assert "sign was reversed" in g3["remarks"][1]


@pytest.mark.parametrize("options", [(), ("--machines", PLANT)])
def test_it_counts_gaps_lost_values_and_bad_rows(options, cli, tmp_path):
    frame = event("G1").drop(range(50, 56)).assign(status="good")
    frame.loc[10, "q"] = None
    frame.loc[10, "status"] = "bad"
    frame.to_csv(tmp_path / "e.csv", index=False)
    (found,) = survey(cli, tmp_path / "e.csv", *options)["generators"]
    assert (found["lost_frames"], found["incomplete_samples"], found["marked_bad"]) == (6, 1, 1)
    assert found["longest_gap"] == pytest.approx(7 / 60)


def test_a_file_that_estimate_would_refuse_is_still_listed(cli, tmp_path):
    event().rename(columns={"q": "mystery"}).to_csv(tmp_path / "e.csv", index=False)
    result = cli("inspect", tmp_path / "e.csv", "--machines", PLANT)
    assert result.code == 2
    assert "Other columns: 'mystery'" in result.out
    assert "[generator.channels]" in result.err


def test_machine_data_is_listed_and_its_names_cannot_drive_the_terminal(cli, tmp_path):
    (tmp_path / "m.toml").write_text(machine_file_text(machines("G1", name="G\x1b[2J")))
    out = cli("inspect", tmp_path / "m.toml").out
    assert "round rotor" in out
    assert "\x1b" not in out


@needs_shared
def test_the_field_export_is_read_as_it_is(cli):
    field = SHARED / "field"
    found = survey(cli, field / "isone-case3.csv", "--machines", field / "isone-case3.toml")
    powers = [generator["values"]["p"]["first"] for generator in found["generators"]]
    # 3 × 205.01 kV × 1372.8 A on 1000 MVA, and 3 × 205.00 kV × 406.5 A × cos 6.3° on 300 MVA
    assert powers == pytest.approx([0.844, 0.828], abs=1e-3)
    assert [generator["rate"] for generator in found["generators"]] == pytest.approx([30, 30], 1e-3)

"""`rotorwatch demo`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import whole_file
from rotorwatch.cli.folders import check_replaceable, make_folder
from rotorwatch.cli.options import AsJson, Seed
from rotorwatch.cli.tables import json_rows, print_table
from rotorwatch.cli.terminal import announce_compilation, print_json, remark

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_FOLDER = Path("rotorwatch-demo")
_MARK = "# Written by `rotorwatch demo`, which replaces its files here each time it runs."
_FILES = {
    "comparison.png": "the three filters side by side",
    "report.html": "guard's report on the event",
    "recording.csv": "what the PMUs delivered, attacks included",
    "machines.toml": "the machine data",
    "truth.csv": "the simulated states",
    "estimates.csv": "guard's estimates of them",
}


def demo(
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help=f"The folder for its files.  [default: {_DEFAULT_FOLDER}]"
        ),
    ] = None,
    seed: Seed = 0,
    live: Annotated[
        bool, typer.Option("--live", help="Stream the attack to the dashboard instead.")
    ] = False,
    dashboard: Annotated[
        int | None,
        typer.Option(metavar="PORT", min=0, max=65535, help="With --live, the dashboard's port."),
    ] = None,
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="With --live, stop after this many seconds.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Simulate a fault and two attacks, and compare the three filters."""
    if not live and (dashboard is not None or duration is not None):
        raise InputError("--dashboard and --duration go with --live. Add it, or leave them out.")
    if live:
        from rotorwatch.cli.watch_run import run_demo

        if out:
            make_folder(out)
        run_demo(dashboard, duration, out, seed)
        return
    folder = out or _DEFAULT_FOLDER
    make_folder(folder)
    check_replaceable(folder, _FILES, "machines.toml", _MARK)
    announce_compilation()
    comparison = _run(folder, seed)
    if as_json:
        print_json({"filters": json_rows(comparison), "files": [folder / name for name in _FILES]})
    else:
        _print_comparison(comparison)
    remark(f"\nIn {folder}:")
    for name, meaning in _FILES.items():
        remark(f"  {name:16}{meaning}")
    recording, machines = (shlex.quote(str(folder / n)) for n in ("recording.csv", "machines.toml"))
    remark(f"\nNext: rotorwatch estimate {recording} --machines {machines} --out states.csv")


def _run(folder: Path, seed: int) -> "pd.DataFrame":
    """Write the files, and return the attacked generator's scores by filter."""
    import pandas as pd

    from rotorwatch.api import estimate
    from rotorwatch.formats.writer import write_table
    from rotorwatch.grid.cases import PACKAGED, load_case
    from rotorwatch.study.demonstration import CASE, EPISODES, VICTIM, demonstration_data
    from rotorwatch.study.scoring import score
    from rotorwatch.study.warm_up import guard_compiling_meanwhile

    machines = load_case(CASE).machines()
    with guard_compiling_meanwhile():
        from rotorwatch.report.demo_figure import demo_figure
        from rotorwatch.report.style import save_png

        truth, recording = demonstration_data(seed)
        results = {name: estimate(recording, machines, name) for name in ("ckf", "rckf")}
    results["guard"] = guard = estimate(recording, machines)
    states = {name: result.states for name, result in results.items()}
    with whole_file(folder / "machines.toml") as scratch:
        scratch.write_bytes(f"{_MARK}\n".encode() + PACKAGED[CASE].read_bytes())
    write_table(recording, folder / "recording.csv")
    write_table(truth, folder / "truth.csv")
    write_table(guard.states, folder / "estimates.csv")
    save_png(demo_figure(truth, recording, states), folder / "comparison.png")
    guard.write_report(folder / "report.html", title="A fault and two attacks on the 9-bus system")
    rows = []
    for name, own in states.items():
        row = {"filter": name}
        for episode in EPISODES:
            scores = score(own, truth, recording=recording, window=episode.window).loc[VICTIM]
            row[f"{episode.kind}_delta_tau3"] = scores["delta_tau3"]
        rows.append(row | scores[["detection_rate", "false_alarm_rate"]].to_dict())
    return pd.DataFrame(rows)


def _print_comparison(comparison: "pd.DataFrame") -> None:
    from rotorwatch.report.numbers import percent
    from rotorwatch.study.demonstration import EPISODES, FAULT, VICTIM

    attacks = " and ".join(f"{e.title} ({e.window[0]:g}-{e.window[1]:g} s)" for e in EPISODES)
    print(f"The 9-bus system has a real fault at {FAULT[1]:g} s. Then the PMU of {VICTIM} suffers")
    print(f"{attacks}.\n")
    print(f"{'RMS rotor angle error under':>37}{'samples in alarm':>18}")
    rows = (
        [
            row["filter"],
            *(f"{row[f'{episode.kind}_delta_tau3']:.4f} rad" for episode in EPISODES),
            percent(row["detection_rate"]),
            percent(row["false_alarm_rate"]),
        ]
        for row in comparison.to_dict("records")
    )
    print_table(["filter", *(episode.title for episode in EPISODES), "tampered", "clean"], rows)
    print("\nckf and rckf raise the paper's alarm, with a threshold set above the real fault.")

"""`rotorwatch demo`."""

import shlex
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rotorwatch._base.errors import InputError
from rotorwatch._base.output import whole_file
from rotorwatch.cli.options import AsJson, Seed
from rotorwatch.cli.tables import json_rows, print_table
from rotorwatch.cli.terminal import (
    announce_compilation,
    check_replaceable,
    make_folder,
    print_json,
    remark,
)

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_FOLDER = Path("rotorwatch-demo")
_TEXT_WIDTH = 80
_MARK = "# Written by `rotorwatch demo`, which replaces its files here each time it runs."
_FILES = {
    "comparison.png": "the three filters side by side",
    "report.html": "guard's report on the event",
    "recording.csv": "what the PMUs delivered, attacks included",
    "machines.toml": "the machine data",
    "truth.csv": "the simulated states",
    "estimates.csv": "guard's estimates of them",
    "hidden-fault.png": "the true angle, drawn through the replay",
    "hidden-fault.csv": "its recording, with the substations' PMUs",
    "pmus.toml": "where those are; machines.toml is also the --grid",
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
    """Compare the filters under three attacks, and see through a replay that hides a fault."""
    if not live and (dashboard is not None or duration is not None):
        raise InputError("--dashboard and --duration go with --live. Add it, or leave them out.")
    if live:
        if out:
            make_folder(out)
        _run_live(dashboard, duration, out, seed)
        return
    folder = out or _DEFAULT_FOLDER
    make_folder(folder)
    check_replaceable(folder, _FILES, "machines.toml", _MARK)
    announce_compilation()
    comparison, drift, hidden = _run(folder, seed)
    if as_json:
        files = [folder / name for name in _FILES]
        scores = {"filters": json_rows(comparison), "drift": drift, "hidden_fault": hidden}
        print_json(scores | {"files": files})
    else:
        _print_comparison(comparison)
        _print_drift(drift)
        _print_hidden_fault(hidden)
    remark(f"\nIn {folder}:")
    for name, meaning in _FILES.items():
        remark(f"  {name:18}{meaning}")
    recording, machines = (shlex.quote(str(folder / n)) for n in ("recording.csv", "machines.toml"))
    remark(f"\nNext: rotorwatch estimate {recording} --machines {machines} --out states.csv")


def _run(folder: Path, seed: int) -> tuple["pd.DataFrame", dict[str, Any], dict[str, Any]]:
    """Write the files. Return the victim's scores by filter, and in the drift and the replay."""
    from rotorwatch.api import estimate
    from rotorwatch.io.grids.cases import case_file_text
    from rotorwatch.io.writer import write_table
    from rotorwatch.lab import demonstration as shown
    from rotorwatch.lab.warm_up import guard_compiling_meanwhile
    from rotorwatch.network.placement import place_pmus, placement_text

    case = shown.demonstration_case()
    machines, pmus = case.machines(), place_pmus(case)
    with guard_compiling_meanwhile():
        from rotorwatch.report.demo_figure import demo_figure, hidden_fault_figure
        from rotorwatch.report.style import save_png

        truth, recording = shown.demonstration_data(case, seed)
        states = {name: estimate(recording, machines, name).states for name in ("ckf", "rckf")}
        apart = shown.angles_apart(recording, machines)
        swings, replayed = shown.hidden_fault_data(case, seed)
        # With a filter that is ready, the witnesses' kernel compiles while guard's still does.
        estimate(replayed.iloc[: len(pmus) + len(machines)], machines, "ckf", grid=case, pmus=pmus)
    guard = estimate(recording, machines)
    states["guard"], alone = guard.states, estimate(recording, machines, neighbours=False).states
    with whole_file(folder / "machines.toml") as scratch:
        scratch.write_bytes(f"{_MARK}\n{case_file_text(case)}".encode())
    write_table(recording, folder / "recording.csv")
    write_table(truth, folder / "truth.csv")
    write_table(guard.states, folder / "estimates.csv")
    save_png(demo_figure(truth, recording, states, alone, apart), folder / "comparison.png")
    title = "A fault and three attacks on the 9-bus system"
    guard.write_report(folder / "report.html", title=title)
    drift = shown.drift_scores(truth, guard.states, alone)

    witnessed = estimate(replayed, machines, grid=case, pmus=pmus).states
    alone = estimate(shown.generators_of(replayed), machines).states
    write_table(replayed, folder / "hidden-fault.csv")
    with whole_file(folder / "pmus.toml") as scratch:
        scratch.write_bytes(placement_text(pmus).encode())
    save_png(hidden_fault_figure(swings, replayed, witnessed, alone), folder / "hidden-fault.png")
    hidden = shown.hidden_fault_scores(swings, witnessed, alone)
    return shown.filter_scores(truth, recording, states), drift, hidden


def _print_comparison(comparison: "pd.DataFrame") -> None:
    from rotorwatch.lab.demonstration import EPISODES, FAULT, VICTIM
    from rotorwatch.report.tables import percent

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


def _print_drift(drift: dict[str, Any]) -> None:
    from rotorwatch.lab.demonstration import DRIFT, VICTIM

    start, end = DRIFT.window
    story = (
        f"From {start:g} to {end:g} s the clock of {VICTIM}'s PMU drifts by {DRIFT.strength:g}° a "
        f"second. From that PMU alone, guard's rotor angle ends {drift['final_error_alone']:.3f} "
        f"rad off, with {drift['alarms_alone']} samples in alarm. "
    )
    if drift["delay"] is not None:
        story += (
            f"The other generators give the drift away after {drift['delay']:.1f} s, and the "
            f"corrected angle ends {drift['final_error']:.3f} rad off."
        )
    print("", textwrap.fill(story, _TEXT_WIDTH), sep="\n")


def _print_hidden_fault(scores: dict[str, Any]) -> None:
    from rotorwatch.lab.demonstration import REPLAY, VICTIM

    start, end = REPLAY.window
    story = (
        f"In a second scene, {VICTIM}'s PMU replays calm data for {end - start:g} s, and hides a "
        f"real fault. From that PMU, the rotor angle is up to {scores['largest_error_alone']:.3f} "
        "rad off. With the substations' PMUs as witnesses, it stays within "
        f"{scores['largest_error']:.3f} rad of the truth."
    )
    if scores["delay"] is not None:
        story += f" The alarm comes {scores['delay']:.2f} s after the fault begins."
    print("", textwrap.fill(story, _TEXT_WIDTH), sep="\n")


def _run_live(port: int | None, duration: float | None, folder: Path | None, seed: int) -> None:
    """Serve the demonstration's recording over and over, and watch it."""
    from rotorwatch.cli.watch_display import run_watch
    from rotorwatch.estimation.settings import Settings
    from rotorwatch.live.demo import DemoPlayback, free_port, programme, served
    from rotorwatch.live.watch import WatchOptions

    out = folder / "live-estimates.csv" if folder else None
    wanted = WatchOptions(out, duration=duration, port=free_port() if port is None else port)
    announce_compilation()
    playback = DemoPlayback(seed)
    remark(f"The 68-bus system, simulated, and replayed each minute until Ctrl-C:\n{programme()}")
    with served(playback) as address:
        run_watch([address], playback.machines, Settings(neighbours=True), wanted)

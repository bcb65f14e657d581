"""Write a reproduction: its tables, its figures, and one offline page that holds them all."""

import base64
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from rotorwatch._base.output import whole_file
from rotorwatch.io.writer import write_table
from rotorwatch.lab.reproduction import GENERATOR, SYSTEMS, Reproduction
from rotorwatch.network.cases import load_case
from rotorwatch.report import style
from rotorwatch.report.findings import Finding, guard_summary
from rotorwatch.report.reproduction_figures import network_figure, scenario_figure
from rotorwatch.report.tables import paper_tables, percent, scientific

PAGE = "index.html"
MARK = "rotorwatch reproduce"  # the page's generator, by which a later run knows it

_FIGURES = {"delta": "Rotor angle", "omega": "Rotor speed"}
_SYMBOLS = {"delta": "δ", "omega": "ω", "tau1": "τ1", "tau2": "τ2", "tau3": "τ3"}


def write_reproduction(
    reproduction: Reproduction,
    findings: list[Finding],
    folder: Path,
    progress: Callable[[float], None],
) -> None:
    """Write everything into a folder that exists. The page comes last."""
    tables = paper_tables(reproduction)
    write_table(reproduction.indices, folder / "indices.csv")
    write_table(reproduction.detection, folder / "detectors.csv")
    for table in tables:
        unit = {"unit": table.unit} if table.unit else {}
        write_table(
            table.figures.reset_index().assign(**unit), folder / f"table-{table.number}.csv"
        )
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {
        "scientific": scientific,
        "percent": percent,
        "symbol": lambda word: _SYMBOLS.get(word, word),
    }
    template = Path(__file__).with_name("reproduction_page.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        mark=MARK,
        version=version("rotorwatch"),
        seeds=reproduction.seeds,
        findings=findings,
        guard=guard_summary(reproduction),
        tables=tables,
        caught=_by_detector(reproduction.detection, "detection_rate"),
        false_alarms=_by_detector(reproduction.detection, "false_alarm_rate").mean(),
        thresholds=_by_detector(reproduction.detection, "threshold").groupby("system", sort=False),
        systems=_write_figures(reproduction, folder / "figures", progress),
    )
    with whole_file(folder / PAGE) as scratch:
        scratch.write_text(page, encoding="utf-8")


def _by_detector(detection: pd.DataFrame, column: str) -> pd.DataFrame:
    shown = detection[detection["filter"] != "ckf"]
    return shown.set_index(["system", "scenario", "detector"])[column].unstack(sort=False)


def _write_figures(
    reproduction: Reproduction, folder: Path, progress: Callable[[float], None]
) -> list[dict[str, Any]]:
    """Write the figures under the paper's numbers, and return them for the page by system."""
    folder.mkdir(exist_ok=True)

    def saved(figure: Any, number: int, name: str, caption: str) -> dict[str, Any]:
        image = style.save_png(figure, folder / f"{number:02}-{name}.png")
        return {"number": number, "caption": caption, "data": base64.b64encode(image).decode()}

    sections: dict[str, dict[str, Any]] = {}
    for system in SYSTEMS:
        diagram = network_figure(load_case(system.case), system.fault[0], GENERATOR)
        network = saved(diagram, system.figure, f"{system.case}-network", f"The {system.title}")
        sections[system.case] = {"system": system, "network": network, "figures": []}
    for done, trace in enumerate(reproduction.traces, 1):
        case, scenario = trace.system.case, trace.scenario
        sections[case]["figures"] += [
            saved(
                scenario_figure(trace, state),
                scenario.figure + offset,
                f"{case}-{scenario.name}-{state}",
                f"{quantity} under {scenario.name}",
            )
            for offset, (state, quantity) in enumerate(_FIGURES.items())
        ]
        progress(done / len(reproduction.traces))
    return list(sections.values())

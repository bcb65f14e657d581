"""What reproduces, what does not, and why. Each verdict is worked out from the run's figures."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rotorwatch.lab.reproduction import RATE, Reproduction
from rotorwatch.lab.sweep import student_factor
from rotorwatch.recording.columns import PAPER_NOISE
from rotorwatch.report.tables import angle_errors, side_by_side, step_times

_FAR_BETTER = 100  # the paper's least factor under denial of service is above 200
_TIE = 1.1  # errors within this factor differ by no more than seeds do
_SAME_SIZE = 3  # a factor that other machine data could explain
_STEADY = 1.5  # the paper's RCKF errors stay within a factor of 1.12 across an attack's strengths
_MOST, _FEW = 0.9, 0.1  # shares of the tampered samples


class Finding(NamedTuple):
    """One of the paper's claims, by how much it held here, what was measured and why.

    `margin` is below 0 where the claim fails. It is `settled` unless other seeds could turn it.
    """

    claim: str
    margin: float
    measured: str
    reason: str
    is_random: bool = True
    settled: bool = True

    @property
    def holds(self) -> bool:
        """Whether the claim held."""
        return bool(self.margin >= 0)


def findings(reproduction: Reproduction) -> list[Finding]:
    """Judge the paper's claims, and by the jackknife whether the seeds suffice for each."""
    found = _judge(reproduction)
    doubts = np.full(len(found), np.inf)
    if count := len(reproduction.subsets):
        margins = [[each.margin for each in _judge(subset)] for subset in reproduction.subsets]
        doubts = student_factor(count) * np.sqrt((count - 1) * np.var(margins, axis=0))
    return [
        each._replace(settled=not each.is_random or bool(abs(each.margin) > doubt))
        for each, doubt in zip(found, doubts, strict=True)
    ]


def seed_warning(found: list[Finding], seeds: int) -> str:
    """Say which findings rest on too few seeds, if any do."""
    claims = "; ".join(f"“{each.claim}”" for each in found if not each.settled)
    few = "One seed is" if seeds == 1 else f"{seeds} seeds are"
    return claims and f"{few} too few to decide {claims}. Run it again with more --seeds."


def _judge(reproduction: Reproduction) -> list[Finding]:
    angle = angle_errors(reproduction)
    caught = reproduction.detection.query("filter == 'rckf'").pivot(
        index=["system", "scenario"], columns="detector", values="detection_rate"
    )
    return [
        _denial_of_service(_only(angle, "dos")),
        _false_data(_only(angle, "fdi")),
        _real_time(step_times(reproduction)),
        _stealth(_only(caught, "fdi")),
        _identification(caught),
        _size_of_rckf_error(angle),
        _size_of_ckf_error(_only(angle, "dos")),
        _indifference(_only(angle, "fdi")),
        _speed_indices(side_by_side(reproduction).sort_index().loc["wscc9", "fdi-1", "omega"]),
    ]


def guard_summary(reproduction: Reproduction) -> str:
    """Say how `guard`, which is not in the paper, fares in its scenarios."""
    angle = angle_errors(reproduction)
    excess = (angle["guard"] / angle["bound"]).max()
    return (
        f"Over the {len(angle)} attacks, guard's RMS error of δ is at most "
        f"{angle['guard'].max():.1e} rad, and at most {excess:.2f} "
        "times the bound: guard itself, told which values were tampered with."
    )


def _only(table: pd.DataFrame, kind: str) -> pd.DataFrame:
    return table[table.index.get_level_values("scenario").str.startswith(kind)]


def _range(values: pd.Series, form: str) -> str:
    low, high = format(values.min(), form), format(values.max(), form)
    return low if low == high else f"{low} to {high}"


def _denial_of_service(angle: pd.DataFrame) -> Finding:
    gain, published = angle["ckf"] / angle["rckf"], angle["paper ckf"] / angle["paper rckf"]
    return Finding(
        "The RCKF is far better than the CKF under denial of service",
        np.log(gain.min() / _FAR_BETTER),
        f"The CKF's error of δ is {_range(gain, ',.0f')} times the RCKF's; "
        f"in the paper, {_range(published, ',.0f')} times.",
        "The CKF believes each zero in full. Huber's weight caps the pull of a zero at that of "
        "a residual of 1.5 standard deviations.",
    )


def _false_data(angle: pd.DataFrame) -> Finding:
    gain = angle["ckf"] / angle["rckf"]
    better, tied = (gain > _TIE).sum(), gain.between(1 / _TIE, _TIE).sum()
    return Finding(
        "The RCKF is better than the CKF under false data",
        np.log(min(gain.max() / _TIE, gain.min() * _TIE)),
        f"It is better in {better} of {len(gain)} scenarios, by up to {gain.max():,.0f} times, "
        f"and ties in {tied}.",
        "An injection at or below the noise leaves nothing for the weights to reject.",
    )


def _real_time(times: pd.DataFrame) -> Finding:
    return Finding(
        "The RCKF runs in real time",
        1e3 / RATE - times["rckf"].max(),
        f"A sample takes {1e3 * times['rckf'].mean():.1f} µs here and "
        f"{1e3 * times['paper rckf'].mean():.0f} µs in the paper, out of {1e3 / RATE:g} ms.",
        "The step is compiled here; the paper ran MATLAB on an older processor.",
        is_random=False,
    )


def _stealth(caught: pd.DataFrame) -> Finding:
    published, calibrated = caught["B_J published"], caught["B_J calibrated"]
    return Finding(
        "All false data a = Hc passes the residual test",
        _FEW - max(published.max(), calibrated.max()),
        f"The published B_J flags {_range(published, '.0%')} of the forged samples, and B_J "
        f"calibrated on a clean run {_range(calibrated, '.0%')}.",
        "Equation 16 needs the estimate to move by c, as a static estimator's does. A recursive "
        "filter remembers the past and moves by only a part of c, so a large injection stays in "
        "its residual.",
    )


def _identification(caught: pd.DataFrame) -> Finding:
    with_fault, without = caught["D_J with fault"], caught["D_J without fault"]
    return Finding(
        "The size of the RCKF's correction identifies an attack",
        with_fault.max() - _MOST,
        f"D_J from a clean run with its fault flags {_range(with_fault, '.0%')} of the tampered "
        f"samples. D_J from the calm part of that run flags {_range(without, '.0%')}.",
        "The weights keep the correction small under attack, smaller than in a real fault. "
        "A threshold low enough to see the attack therefore takes the fault for one too.",
    )


def _size_of_rckf_error(angle: pd.DataFrame) -> Finding:
    return Finding(
        "The RCKF's error of δ is as small as published",
        np.log(_SAME_SIZE / (angle["rckf"] / angle["paper rckf"]).max()),
        f"It is {_range(angle['rckf'], '.1e')} rad here, "
        f"and {_range(angle['paper rckf'], '.1e')} rad in the paper.",
        f"The paper's own noise on φ is {PAPER_NOISE['phi']:.1e} rad, and φ drives the model, so "
        "errors ten to forty times below it are out of reach. A rejected channel also keeps "
        "pulling at every sample, which biases the RCKF during a long attack.",
    )


def _size_of_ckf_error(angle: pd.DataFrame) -> Finding:
    return Finding(
        "The CKF strays only a little under denial of service",
        np.log(_SAME_SIZE / (angle["ckf"] / angle["paper ckf"]).max()),
        f"Its error of δ is {_range(angle['ckf'], '.3g')} rad here, "
        f"and {_range(angle['paper ckf'], '.2g')} rad in the paper.",
        "A filter that believes ω = 0 slips poles. How fast it comes to believe that depends on "
        "its process noise, which the paper does not publish.",
    )


def _indifference(angle: pd.DataFrame) -> Finding:
    by_system = angle.groupby("system")
    spread = (by_system.max() / by_system.min()).max()
    return Finding(
        "The RCKF's error hardly depends on the strength of the false data",
        np.log(_STEADY / spread["rckf"]),
        f"From the weakest injection to the strongest it changes by a factor of "
        f"{spread['rckf']:.1f}; with equation 41 as printed, {spread['rckf-as-printed']:.2f}; "
        f"in the paper, {spread['paper rckf']:.2f}.",
        "Equation 41 divides a residual by its variance, not its standard deviation. That "
        "distrusts clean data too, so the filter runs almost open loop whatever the attack, "
        "which would explain the published figures.",
    )


def _speed_indices(speed: pd.DataFrame) -> Finding:
    implied = speed.loc["tau3"] / speed.loc["tau2"]
    return Finding(
        "The published τ2 and τ3 of ω fit the stated noise",
        _SAME_SIZE - implied["paper rckf"] / PAPER_NOISE["omega"],
        f"In the weakest 9-bus attack τ3 ÷ τ2 is {implied['paper rckf']:.2g} pu in the paper, "
        f"and {implied['rckf']:.2g} pu here.",
        f"That ratio is the RMS error of the measurement, stated as {PAPER_NOISE['omega']:g} pu.",
        is_random=False,
    )

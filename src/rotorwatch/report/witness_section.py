"""The report's part on other PMUs: what each estimate rests on, and which sites are doubted."""

from collections import defaultdict
from importlib.resources import files
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from rotorwatch._base.wording import listed
from rotorwatch.analysis.episodes import CALM
from rotorwatch.estimation.block import Block
from rotorwatch.recording.samples import Floats
from rotorwatch.report.event_verdict import Headline, shown_time
from rotorwatch.report.witnesses import sources_in_words

if TYPE_CHECKING:
    import jinja2

    from rotorwatch.detection.witnesses.stage import Witnesses

_MOST_LISTED = 300


class WitnessSection:
    """`spans` holds, for each generator, the stretches that other PMUs have supplied."""

    def __init__(self, witnesses: "Witnesses") -> None:
        self._sites, self._names = witnesses.sites, list(witnesses.placement.machines)
        self.spans = defaultdict[str, list[list[float]]](list)

    def add(self, block: Block, time: Floats) -> None:
        """Take the next block, with its times as the plots have them."""
        assert block.witnessed is not None
        generators, time = block.generator[block.witnessed], time[block.witnessed]
        for generator in np.unique(generators).tolist():
            own, spans = time[generators == generator], self.spans[self._names[generator]]
            breaks = np.flatnonzero(np.diff(own) > CALM)
            new = np.transpose([own[np.r_[0, breaks + 1]], own[np.r_[breaks, -1]]]).tolist()
            if spans and new[0][0] - spans[-1][1] <= CALM:
                spans[-1][1] = new.pop(0)[1]
            spans += new

    def headline(self, verdict: Headline) -> Headline:
        """Add the doubted sites that are no generator's, and whose estimates others carried."""
        tone, headline, sentences = verdict
        others = [a.site for a in self._sites.alarms if a.site not in self._names]
        if self.spans:
            carried = f"Other PMUs supplied samples of {listed(list(self.spans))}, marked in green."
            sentences = [*sentences, carried]
        if not others:
            return Headline(tone, headline, sentences)
        doubted = f"The PMUs at {listed(list(dict.fromkeys(others)))} are doubted."
        if tone == "alarm":
            return Headline(tone, headline, [doubted, *sentences])
        return Headline("caution", doubted, [headline] * (tone != "clear") + sentences)

    def render(self, jinja: "jinja2.Environment", shown: list[str]) -> str:
        """Return the section, with the sources of these generators."""
        sites, sources = self._sites, dict(zip(self._names, self._sites.sources, strict=True))
        template = files("rotorwatch.report").joinpath("witness_section.html").read_text("utf-8")
        return jinja.from_string(template).render(
            sources=[(name, sources_in_words(dict(sources[name].most_common()))) for name in shown],
            alarms=list(islice(sites.alarms, _MOST_LISTED)),
            alarm_count=len(sites.alarms),
            switchings=list(islice(sites.switchings, _MOST_LISTED)),
            shown_time=shown_time,
        )

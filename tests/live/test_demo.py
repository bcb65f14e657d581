import re

import pandas as pd

from rotorwatch.api import estimate
from rotorwatch.live.demo import demo_recording, programme
from rotorwatch.live.replay import LOOP_PAUSE


def test_two_passes_have_the_alarms_that_the_programme_announces_and_no_others():
    recording, machines = demo_recording(0)
    period = recording["time"].max() + LOOP_PAUSE
    again = recording.assign(time=recording["time"] + period)
    alarms = estimate(pd.concat([recording, again], ignore_index=True), machines).alarms
    announced = re.findall(r"at +(\d+) s  (G\d+): (?!the PMU falls silent)", programme())
    assert len(announced) == 3
    found = {
        (str(int(start % period)), name)
        for start, name in alarms[["start", "generator"]].to_numpy()
    }
    assert found == set(announced)

"""The glance that spares most of the full judgements must lose nothing by it. The signals are simulated."""

import numpy as np
import pytest

from fmlib.dsp.monitor import Monitor
from fmlib.simulate import Simulation, simulate_cohort

ENDS_S = np.arange(20.46, 900, 20.48)


def fed(faults, kind=Monitor):
    simulation = Simulation(rig="qin", women=1, duration_s=900, raters=["truth"], faults=faults)
    monitor = kind([100.0] * 6)
    monitor.feed([channel.values for channel in next(simulate_cohort(simulation)).recording.channels])
    return monitor


@pytest.mark.parametrize("faults", [{"off_body": 0.2}, {"walking": 0.06}, {"flat": 0.015, "saturated": 0.015}], ids=str)
def test_it_finds_what_judging_every_time_finds(faults):
    every_time = [quality.spans.tolist() for quality in map(fed(faults).look_back, ENDS_S)]
    assert any(every_time)
    assert [quality.spans.tolist() for quality in fed(faults).watch(ENDS_S)] == every_time


def test_a_sound_signal_is_seldom_judged_in_full():
    judged = []

    class Counting(Monitor):
        def look_back(self, end_s):
            judged.append(end_s)
            return super().look_back(end_s)

    assert not any(len(quality.spans) for quality in fed({}, Counting).watch(ENDS_S))
    assert len(judged) < len(ENDS_S) / 3

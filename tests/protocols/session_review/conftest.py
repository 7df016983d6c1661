import shutil

import pytest

from fmlib.simulate import Simulation, write_study

STUDY = """\
format: 1
simulated: true
sessions: sessions.csv
events: events.csv
detectors:
  Belt: {method: nishihara2015}
analyses:
  review: {protocol: session_review, rater: belt}
"""


@pytest.fixture(scope="session")
def _nights(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    episodes = {"hiccup": 3, "waking": 3, "legs": 12}
    write_study(Simulation(women=2, duration_s=1200, seed=9, episodes_per_hour=episodes), folder)
    (folder / "study.yml").write_text(STUDY)
    return folder


@pytest.fixture
def nights(_nights, tmp_path):
    """A study of two simulated nights of 20 min, sim01-32w and sim02-32w, with the raters truth, scorer and Belt."""
    return shutil.copytree(_nights, tmp_path / "nights")

"""The part of the contract that trains each learner a second time. It stands apart to run on another core."""

import dataclasses

import numpy as np
import pytest

from fmlib.events import as_spans, movements, to_spans
from fmlib.stats.scoring.matching import count_by_chance
from tests.detectors.cases import LEARNERS
from tests.detectors.cohorts import score, shuffled

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::RuntimeWarning")]


@pytest.mark.parametrize("case", LEARNERS, ids=str)
def test_with_shuffled_labels_a_learner_falls_to_chance(case):
    """Chance is what its own events would match at random times. The margin allows for three women's few kicks."""
    case = dataclasses.replace(case)  # a copy, so that what it prepares is freed
    weights = case.detector.fit([shuffled(example, seed) for seed, example in enumerate(case.training)])
    detections = [case.detector.predict(example.prepared, weights) for example in case.unseen]
    by_chance = sum(
        count_by_chance(
            to_spans(example.targets),
            to_spans(movements(detection.events)),
            as_spans([0, example.duration_s]),
            np.linspace(0.05, 0.95, 50),
        )[0]
        for example, detection in zip(case.unseen, detections, strict=True)
    )
    chance_sensitivity = by_chance / sum(len(example.targets) for example in case.unseen)
    sensitivity = score(case.unseen, detections).sensitivity
    print(f"{case}, shuffled: sensitivity {sensitivity:.2f}, by chance {chance_sensitivity:.2f}")
    assert sensitivity <= chance_sensitivity + 0.15

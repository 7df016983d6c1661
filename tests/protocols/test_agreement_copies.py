"""A user's copy of an agreement notebook, edited or from the release, says what it computes."""

import numpy as np
import pytest

from tests.cells import run_cells
from tests.released.cases import RELEASES
from tests.studies import marks_study, women


def test_an_edited_rule_changes_the_numbers_and_the_methods_together(tmp_path):
    study = marks_study(tmp_path, women(3, ultrasound=[15, 16, 45], device=[15, 40]))
    edits = {"event_counts(own, window_s, matching,": 'event_counts(own, (-6, 0), "any_overlap",'}
    shown = run_cells("event_agreement", study, edits=edits)
    methods = " ".join(shown.summary["methods"])
    assert shown.value("sensitivity", "device") == 1
    assert "from 6 s before that event's onset to its end. A reference event was matched if any" in methods
    assert "one to one" not in methods


def test_the_types_and_the_patterns_follow_an_edited_window_too(tmp_path):
    marks = [(15, 0, "general"), (45, 0, "startle")]
    study = marks_study(tmp_path, women(3, ultrasound=marks, device=[10, 40]))
    shown = run_cells("event_agreement", study, edits={"event_counts(own, window_s,": "event_counts(own, (-6, 0),"})
    assert shown.value("sensitivity", "device, startle") == 1
    assert shown.value("pattern_events", "ultrasound + device") == 6
    assert "the window is -6 to 0 s" in shown.html


def test_an_edited_epoch_changes_the_numbers_and_the_methods_together(tmp_path):
    study = marks_study(tmp_path, women(3, ultrasound=[15, 45], device=[25, 45]))
    shown = run_cells("epoch_agreement", study, edits={'"epoch_s": epoch_s': '"epoch_s": 30'})
    assert (shown.value("epochs", "device"), shown.value("pabak", "device")) == (9, 1)
    assert "cut into 30 s epochs" in " ".join(shown.summary["methods"])


@pytest.mark.slow
@pytest.mark.parametrize("count", [1, 12])
def test_a_released_copy_describes_the_interval_that_it_now_gets(tmp_path, count):
    marks = np.arange(5, 100, 10)
    sessions = {
        f"w{i % count}/s{i}": {"ultrasound": marks, "device": marks[: 4 + i % 6], "mother": marks[:4]}
        for i in range(12)
    }
    shown = run_cells(RELEASES["0.1.0"] / "notebooks" / "event_agreement.ipynb", marks_study(tmp_path, sessions))
    assert "bootstrap" not in shown.html
    assert f"leave-one-{'woman' if count > 1 else 'session'}-out jackknife" in shown.notes
    assert ("for her alone" in shown.cautions) == ("adjusted Wald" in shown.notes) == (count == 1)
    if count == 1:  # by hand, with half added to each cell: (30 ± 1.96 × √(31 − 30² / 122)) / 122
        assert shown.row("sensitivity_difference", "device vs mother")[1:] == pytest.approx([0.1678, 0.3240], abs=1e-4)

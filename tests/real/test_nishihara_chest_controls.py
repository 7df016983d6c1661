"""No fetus lies under these phones, so every movement is false."""

from fmlib.detectors import make_detector
from fmlib.events import movements
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording


def test_a_real_heartbeat_is_not_counted_once_the_phone_has_settled(real_data):
    """Eight minutes of heartbeats follow the first 20 s, in which several signals are disturbed."""
    paths, false = sorted((real_data / "chest-controls").glob("*.csv")), 0
    for path in paths:
        detection = make_detector("nishihara2015").detect(read_recording(path, load_device("sensor-logger")).recording)
        assert any("maternal movement and waking could not be rejected" in note for note in detection.notes)
        false += (movements(detection.events)["onset_s"] > 20).sum()
    assert len(paths) == 8
    assert false <= 6

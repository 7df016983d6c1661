"""Small studies of typed marks, whose answers can be counted by hand."""

from tests.cells import write_study


def marks_study(folder, sessions, **keys):
    """Write a study. `sessions` maps "woman/session" to each rater's events: onsets, or (onset, duration, label).

    Under "session" may stand further columns of the sessions table. A session lasts 100 s unless they say otherwise.
    """
    rows, events = [], []
    for name, raters in sessions.items():
        participant, _, session = name.partition("/")
        rows.append({"session": session, "participant": participant, "duration_s": 100, **raters.get("session", {})})
        for rater in raters.keys() - {"session"}:
            marks = [mark if isinstance(mark, tuple) else (mark, 0, "movement") for mark in raters[rater]]
            columns = ["onset_s", "duration_s", "label"]
            events += [{"session": session, "rater": rater, **dict(zip(columns, mark, strict=True))} for mark in marks]
    return write_study(folder, rows, events, **keys)


def women(count, **raters):
    """One session each, all alike."""
    return {f"w{i}/s{i}": dict(raters) for i in range(count)}

"""Writes small studies of tables alone: typed marks, or one outcome at each visit."""

import json

import numpy as np
import pandas as pd

WEEKS = [24, 28, 32, 36]


def write_study(folder, sessions=None, events=None, **keys):
    folder.mkdir(exist_ok=True)
    for name, rows in (("sessions", sessions), ("events", events)):
        if rows is not None:
            pd.DataFrame(rows).to_csv(folder / f"{name}.csv", index=False)
            keys[name] = f"{name}.csv"
    (folder / "study.yml").write_text(json.dumps({"format": 1, **keys}))
    return folder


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


def visits_made(values, column="y"):
    """Turn women by visits, with NaN for a missed visit, into the rows of a sessions table."""
    return [
        {"session": f"W{woman:02}-{week}", "participant": f"W{woman:02}", "gestational_age": week, column: value}
        for woman, row in enumerate(values)
        for week, value in zip(WEEKS, row, strict=False)
        if not np.isnan(value)
    ]


def cohort(women=12, between_sd=20, seed=0):
    random = np.random.default_rng(seed)
    return (100 + between_sd * random.normal(size=(women, 1)) + 15 * random.normal(size=(women, 4))).round(1)

"""Small made-up studies of pregnancies, for the tests of the protocols that follow them to birth."""

import pandas as pd

from tests.helpers import ROOT
from tests.studies import write_study

DIARIES = ROOT / "tests" / "reference" / "diaries"


def ages(days):
    return ["" if pd.isna(day) else "{}+{}".format(*divmod(int(day), 7)) for day in days]


def birth_study(folder, women, sessions=None, **keys):
    """Write a study. `women` may have `birth_day`, and `sessions` `day`: each a day of gestation."""
    women, sessions = pd.DataFrame(women), None if sessions is None else pd.DataFrame(sessions)
    if "participant" not in women:
        women.insert(0, "participant", [f"w{number}" for number in range(len(women))])
    if "birth_day" in women:
        women["gestation_at_birth"] = ages(women.pop("birth_day"))
    if sessions is not None and "day" in sessions:
        sessions["gestational_age"] = ages(sessions.pop("day"))
    folder.mkdir(exist_ok=True)
    women.to_csv(folder / "participants.csv", index=False)
    return write_study(folder, sessions, participants="participants.csv", **keys)


def left_out(shown):
    return {who: reason for reason, names in shown.summary["left_out"].items() for who in names}


def table(shown, caption):
    """A table's text, indexed by its first column."""
    block = next(block for block in shown.blocks if caption in block.get("caption", ""))
    frame = pd.DataFrame({column["name"]: column["texts"] for column in block["columns"]})
    return frame.set_index(frame.columns[0])

"""Random names for women and sessions, and how far each woman's dates move."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, datetime, timedelta

import pandas as pd

FIRST_DAY = date(2000, 1, 1)

_LETTERS = "BCDFGHJKLMNPQRSTVWXZ"
"""With no vowel a name spells no word, and with no digit no spreadsheet takes it for a number or a date."""
_LENGTH = 6


@dataclass(frozen=True)
class NewNames:
    women: dict[str, str]
    sessions: dict[str, str]
    days_earlier: dict[str, int]
    """By a woman's old name. One with no dated session has no entry, and loses her dates."""

    @classmethod
    def draw(cls, women: Iterable[str], sessions: pd.DataFrame) -> "NewNames":
        """Nothing about an old name, not even its place in the order, decides the new one.

        A woman's sessions are numbered after her, in the order of their old names, which breaks ties between them.
        """
        old, drawn = list(dict.fromkeys(women)), dict[str, None]()
        taken = set(old)
        while len(drawn) < len(old):
            if (name := "W" + "".join(secrets.choice(_LETTERS) for _ in range(_LENGTH))) not in taken:
                drawn[name] = None
        new = dict(zip(old, drawn, strict=True))
        ordered = sessions.sort_values("session")
        numbers = (ordered.groupby("participant").cumcount() + 1).astype(str)
        names = ordered["participant"].map(new).astype(str) + "_" + numbers.str.zfill(max(map(len, numbers), default=1))
        dated = sessions[sessions["start"] != ""].sort_values("start").drop_duplicates("participant")
        firsts = zip(dated["participant"], dated["start"], strict=True)
        days = {woman: (date.fromisoformat(start[:10]) - FIRST_DAY).days for woman, start in firsts}
        return cls(new, dict(zip(ordered["session"], names, strict=True)), days)

    def moved(self, written: str, woman: str) -> str:
        """Move an ISO date. The time on the clock stays, and its offset goes, since summer time tells the season."""
        if not written or woman not in self.days_earlier:
            return ""
        moved = datetime.fromisoformat(written).replace(tzinfo=None) - timedelta(days=self.days_earlier[woman])
        return moved.date().isoformat() if len(written) == 10 else moved.isoformat()

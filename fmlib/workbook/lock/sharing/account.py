"""What the maker of a de-identified lock is told, and the key that only she gets."""

import csv
import os
import re
from pathlib import Path

from fmlib.io.formulas import guarded
from fmlib.report import words
from fmlib.workbook.lock.results import Results, Row, differences
from fmlib.workbook.lock.sharing.deidentify import Shared

_MOST_LISTED = 10


def what_was_kept(shared: Shared) -> list[str]:
    """These lines also go into the lock, so they name nothing that was left out of it."""
    cut, scrub = shared.cut, shared.scrub
    tables, variables = cut.tables, cut.facts["variables"]
    usual = {
        "each session's length": (tables["sessions"]["duration_s"].notna().any() or len(tables["recordings"])),
        "gestational ages": tables["sessions"]["gestational_age"].notna().any(),
        "gestation at birth": tables["participants"]["gestation_at_birth"].notna().any(),
        "the time of day of each session, and the days between them": (tables["sessions"]["start"] != "").any(),
        "due dates, moved with her sessions": (tables["participants"]["due_date"] != "").any(),
        "the names and quality of the channels": len(tables["recordings"]),
        "the corrections, without who made them, when or why": len(tables["corrections"]),
    }
    labels = {label for name in ("events", "recording-marks", "detections") for label in tables[name]["label"].unique()}
    lists = {
        "Kept": [what for what, there in usual.items() if there],
        "Kept columns": shared.columns,
        "Kept raters": [*cut.facts["raters"], *cut.facts["detectors"]],
        "Kept labels of events": sorted(labels | set(tables["corrections"]["new_label"]) - {""}),
        "Kept words of your own": [
            "the title, names, labels and any caveat in study.yml",
            *(name for name in cut.files if name.endswith(".py") or Path(name).stem.startswith("own")),
        ],
        "Names, dates or paths were replaced in": list(scrub.replaced),
    }
    lines = [f"{heading}: {'; '.join(items)}." for heading, items in lists.items() if items]
    lines += [
        f"Nearly every woman has her own value of {name}, which was kept because an analysis uses it. Check that it "
        "identifies nobody."
        for name in shared.columns
        if variables[name]["withheld"]
    ]
    lines += [f"Left out: the analysis {scrub(name)}, because {why}." for name, why in shared.analyses_left_out.items()]
    return [
        *lines,
        "A rare outcome in a small study can still identify a woman, as can a rare mix of ordinary values. Read the "
        "tables before you share them.",
    ]


def against_the_original(shared: Shared, original: Results, results: Results) -> list[str]:
    """Say whether the pooled results are the original's. A row is named only as the new lock names it."""
    scrub, changed = shared.scrub, "|".join(map(re.escape, [*shared.columns_left_out, *shared.columns_moved]))
    describes_a_changed_column = re.compile(rf"covariate (?:{changed})(?::|$)").match

    def compared(row: Row) -> bool:
        return row.pooled and not describes_a_changed_column(row.term)

    before = {
        row._replace(cohort=scrub(row.cohort), analysis=scrub(row.analysis), term=scrub(row.term)): estimate
        for row, estimate in original.items()
        if compared(row) and row.analysis not in shared.analyses_left_out
    }
    after = {row: estimate for row, estimate in results.items() if compared(row)}
    found = list(differences(before, after))
    chance = [one for one in found if one.old and one.new and _is_drawn_at_random(one.row)]
    others = [one for one in found if one.new and not (one.old and _is_drawn_at_random(one.row))]
    lines = [f"{len(after) - len(chance) - len(others):,} pooled results equal the original's."]
    if chance:
        lines[0] += f" Chance levels are drawn anew, which changes {len(chance):,} more."
    if absent := [f"{one.row.cohort}/{one.row.analysis}" for one in found if not one.new]:
        where = words.listing(dict.fromkeys(absent))
        lines.append(f"Warning: {words.count(len(absent), 'pooled result')} of the original's {where} did not recur.")
    if others:
        lines.append(
            f"Warning: {words.count(len(others), 'pooled result differs', 'pooled results differ')} from the "
            "original's. The women's names, their order or their dates may have played a part."
        )
        lines += [f"  {one}" for one in others[:_MOST_LISTED]]
    return lines


def _is_drawn_at_random(row: Row) -> bool:
    """A chance level comes from shifting a rater's events, by amounts that are seeded with the session's name."""
    return "chance" in row.statistic or row.term.endswith(", shifted")


def write_key(path: Path, shared: Shared) -> None:
    """Write a row for each woman and each session, in a new file that only its owner can read."""
    names = shared.names
    rows = [("participant", guarded(old), new, names.days_earlier.get(old, "")) for old, new in names.women.items()]
    rows += [("session", guarded(old), new, "") for old, new in names.sessions.items()]
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "x", encoding="utf-8", newline="", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        csv.writer(file).writerows([("kind", "old", "new", "days_earlier"), *rows])
        file.flush()
        os.fsync(file.fileno())

"""The README.txt of a lock, for a reader who has neither fmlib nor its manual."""

import textwrap
from collections.abc import Mapping
from typing import Any

from fmlib.report import context, words

_TEXT = """\
{title}

{opening}

WHAT IS HERE

reports/index.html     Start here. Each cohort has a folder of pages, with results.csv (every reported
                       number), results.xlsx, tables.docx, and data/ (tidy tables with a dictionary).
study.yml              The cohorts, the analyses and their settings.
notebooks/             The code of each analysis. Any notebook of the study's own is where study.yml says.
tables/                What the analyses were given. See below.
fmlib-lock.json        The type of every column, the variables' labels and units, the devices, the
                       detectors' settings, the findings, and the versions of everything.
environment/           fmlib itself, and the list of libraries.
SHA256SUMS             The hash of every file. `sha256sum --check SHA256SUMS` checks them without fmlib.

THE TABLES

They are CSV files in UTF-8, with a decimal point. An empty cell has no value. Times are seconds from the start of the
session, and gestational ages are decimal weeks. Text that a spreadsheet would take for a formula has an apostrophe
before it. Do not save them from a spreadsheet, which would change them.

participants.csv       One row for each woman.
sessions.csv           One row for each session. An empty `raters` means that every rater watched it.
events.csv             The marks that people typed, before corrections.
corrections.csv        Each manual change to the events.
notes.csv              What was doubted or set aside when the original tables were read.
recordings.csv         Each recording's length and start. The signals are not here.
recording-*.csv        Their gaps, marks, channels and notes.
detections.csv         Each detector's events, before corrections.
scored.csv             Which sessions each detector scored, or why not, and the file of its scores, if any.
detector-notes.csv     What a detector had to do without.
tally-*.csv            If present, how many movements each combination of raters caught.
members.csv            If present, the members of cohorts whose conditions could not be kept.

TO RERUN IT

From the folder above this one, with Python {python}:

    python -m venv rerun
    rerun/bin/pip install -r FOLDER/environment/requirements.txt FOLDER/environment/{wheel}
    rerun/bin/fmlib verify FOLDER

FOLDER is this folder's name. On Windows, write rerun\\Scripts\\ for rerun/bin/. A later fmlib opens this lock too.
Verifying runs the lock's notebooks, so do it only if you trust whoever made it. The hashes catch accidents, and not
forgery.
"""


def readme(record: Mapping[str, Any]) -> str:
    settings, versions = record["settings"], record["versions"]
    kind = "de-identified data cut" if record["deidentified"] else "data cut"
    paragraphs = [
        f"This is a {kind} of {words.women(record['women'])} and {words.count(record['sessions'], 'session')}, locked "
        f"on {record['created']} by fmlib {versions['fmlib']}, in format {record['format']}. {context.NOTICE}"
    ]
    if settings.get("simulated"):
        paragraphs.append(context.SIMULATED)
    elif not record["deidentified"]:
        paragraphs.append("It names the women and their dates, so keep it as safely as the study itself.")
    opening = "\n\n".join(textwrap.fill(text, 118) for text in [*paragraphs, *record["remarks"]])
    return _TEXT.format(title=settings["title"], opening=opening, python=versions["python"], wheel=record["wheel"])

"""A simulated study in which every name, number, date and path that could identify someone is easy to search for."""

import base64
import gzip
import hashlib
import importlib.resources
import io
import json
import re
import zipfile
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import yaml

from fmlib.study.lock_files import FORMAT, RECORD
from fmlib.workbook.lock.cut import write_cut
from tests.small_study import DEVICE, write_recording

WEEKS = (28, 32, 36)
FOLDER = "zebrafolder"
REVIEWER, REASON = "Quillfeather", "the zebrareason"
FREE_TEXT = "Zebranote"
PLANTED_WORDS = ("zebra", "zebrina", "stripeaworth", "stripebworth", "stripecworth", REVIEWER, "serial 8675309")
_DAY = re.compile(
    rb"\b201[78]-\d\d-\d\d|(?<![0-9a-z.])201[78][01]\d[0-3]\d(?![0-9a-z])|\d/\d\d?/201[78]|\d [a-z]{3,9} 201[78]"
)
_PLOTLY = (importlib.resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
SCORING_DETECTOR = """
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fmlib.detectors import Detection
from fmlib.events import make_events


@dataclass(frozen=True)
class Loud:
    def detect(self, recording):
        peaks = np.abs(recording.channels[0].values - 1).reshape(-1, 40).max(axis=1)
        scores = pd.DataFrame({"time_s": 2.0 * np.arange(len(peaks)) + 1, "score": np.tanh(peaks / 0.03)})
        onsets_s = scores["time_s"][scores["score"] > 0.6].to_numpy()
        return Detection(make_events(onsets_s), scores, ("It was tuned at the Zebra clinic.",))
"""


def woman(number):
    return f"ZEBRA{number:03}"


def hospital_number(number):
    return str(8_675_300_000 + 7919 * number)


def unlisted_number(number):
    """Long and unique, in a column that is not declared identifying."""
    return str(5_551_200_000 + 104_729 * number)


def first_visit(number):
    return datetime(2017, 2, 13, 9, 20) + timedelta(days=11 * number, minutes=7 * number)


def make_study(above, analyses, women=12, **keys):
    """Each woman has three recorded sessions, but for the last, who is enrolled and never came."""
    folder = above / FOLDER
    (folder / "zebrascans").mkdir(parents=True)
    random, people, sessions, marks = np.random.default_rng(0), [], [], []
    for number in range(1, women + 2):
        small = number % 3 == 0
        people.append(
            {
                "participant": woman(number),
                "name": f"Zebrina Stripe{chr(96 + number)}worth",
                "hospital_number": hospital_number(number),
                "record": unlisted_number(number),
                "enrolled": (first_visit(number) - timedelta(days=3)).date().isoformat(),
                "due_date": (first_visit(number) + timedelta(weeks=12)).date().isoformat(),
                "gestation_at_birth": f"{37 + number % 4}+{number % 7}",
                "group": "restricted" if number % 2 else "normal",
                "small": "yes" if small else "no",
                "bmi": round(random.normal(26, 3), 1),
                "village": "Zebraville" if small else "Zebraton",
            }
        )
        for visit, week in enumerate(WEEKS if number <= women else ()):
            start = first_visit(number) + timedelta(weeks=4 * visit)
            session, file = f"zebravisit-{number}-{week}", f"zebrascans/zebrafile_{number}_{start:%Y%m%d}.csv"
            kicks_s = sorted(random.choice(np.arange(10, 115, 10), random.integers(2, 8), replace=False).tolist())
            write_recording(folder / file, kicks_s[1:], seed=number * 10 + visit)
            sessions.append(
                {
                    "session": session,
                    "participant": woman(number),
                    "start": start.isoformat(" "),
                    "recording": file,
                    "posture": "left" if (number + visit) % 2 else "supine",
                    "remarks": f"{FREE_TEXT} {number} {week}",
                }
            )
            marks += [(session, "ultrasound", kick_s, 1, "general") for kick_s in kicks_s]
            marks += [(session, "mother", kick_s + 1, 0, "movement") for kick_s in kicks_s if random.random() < 0.6]
    pd.DataFrame(people).to_excel(folder / "zebrawomen.xlsx", index=False)
    pd.DataFrame(sessions).to_csv(folder / "zebravisits.csv", index=False)
    columns = ["session", "rater", "onset_s", "duration_s", "label"]
    pd.DataFrame(marks, columns=columns).to_csv(folder / "zebramarks.csv", index=False)
    (folder / "corrections.csv").write_text(
        "id,when,who,why,action,session,rater,onset_s,duration_s,undoes\n"
        f"zebra-a,2017-11-23T10:00,{REVIEWER},{REASON},add,zebravisit-1-28,device,3,1,\n"
        f"zebra-b,2017-11-23T10:05,{REVIEWER},{REASON},exclude,zebravisit-2-32,,0,8,\n"
        f"zebra-c,2017-11-23T10:06,{REVIEWER},{REASON},add,zebravisit-3-36,device,4,1,\n"
        f"zebra-d,2017-11-23T10:07,{REVIEWER},{REASON},undo,,,,,zebra-c\n"
    )
    (folder / "zebrabelt.yml").write_text(yaml.safe_dump(DEVICE | {"description": "Zebrabelt, serial 8675309"}))
    config = {
        "format": 1,
        "simulated": True,
        "caveat": f"{woman(2)} (Mrs Stripebworth) moved on 23 November 2017; see /home/zebrauser/letters.",
        "participants": "zebrawomen.xlsx",
        "sessions": "zebravisits.csv",
        "events": "zebramarks.csv",
        "device": str(folder / "zebrabelt.yml"),
        "variables": {"name": {"identifying": True}, "hospital_number": {"identifying": True}, "bmi": {"label": "BMI"}},
        "detectors": {"device": {"method": "nishihara2015"}},
        "analyses": analyses,
        **keys,
    }
    (folder / "study.yml").write_text("# Zebracomment\n" + yaml.safe_dump(config, sort_keys=False))
    return folder


def written(cut, folder):
    """Write a cut as a lock with no reports, which can be loaded like any study."""
    record = {"format": FORMAT, **write_cut(cut, folder)}
    (folder / RECORD).write_text(json.dumps(record))
    return folder


def leaks(folder, study, women=12):
    """Return each place in a folder that holds a planted word, number, path or hash, or any day of 2017 or 2018."""
    numbers = [make(n) for make in (hospital_number, unlisted_number) for n in range(1, women + 2)]
    hashes = [hashlib.sha256(path.read_bytes()).hexdigest()[:12] for path in study.rglob("*.csv")]
    words = [text.lower().encode() for text in (*PLANTED_WORDS, str(study.parent), *numbers, *hashes)]
    found, seen = [], set()
    for name, content in every_byte(folder):
        if (content := content.replace(_PLOTLY, b"").lower()) not in seen:
            seen.add(content)
            found += [(name, word.decode()) for word in words if word in content]
            if ".whl" not in name:  # fmlib's own source has dates in its examples, and a test shows it to be only that
                found += [(name, day.decode()) for day in _DAY.findall(content)]
    return found


def every_byte(folder):
    """Yield the name and content of each file, of each member of an archive, and of what base64 hides in either."""
    for path in sorted(folder.rglob("*")):
        name = path.relative_to(folder).as_posix()
        yield name, name.encode()
        if path.is_file():
            yield from _unpacked(name, path.read_bytes())


def _unpacked(name, content):
    yield name, content
    if content.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            for member in archive.namelist():
                yield from _unpacked(f"{name}!{member}", archive.read(member))
    elif content.startswith(b"\x1f\x8b"):
        yield from _unpacked(f"{name}!", gzip.decompress(content))
    elif name.endswith((".html", ".ipynb")):
        for encoded in re.findall(rb'(?:base64,|"bdata": ?"|"base64": ?")([A-Za-z0-9+/=]{8,})', content):
            yield from _unpacked(f"{name}!base64", base64.b64decode(encoded + b"=="))

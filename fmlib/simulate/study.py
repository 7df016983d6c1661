"""A simulated cohort as a study folder."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from fmlib.io.devices import load_device
from fmlib.problems import InputError
from fmlib.simulate.cohort import simulate_visit
from fmlib.simulate.files import FORMATS, own_profile, without_presses
from fmlib.simulate.settings import Simulation
from fmlib.simulate.visits import Visit, plan_visits

_OWN_PROFILE = "device.yml"
_UNTRAINED = {"nishihara": {"method": "nishihara2015"}, "lai": {"method": "lai2018"}}
_TRAINED = {
    "delay": {"method": "delay2021"},
    "qin": {"method": "qin2023"},
    "spicher": {"method": "spicher2025", "model": "forest"},
}


def write_study(simulation: Simulation, folder: str | Path, progress: Callable[[float], object] | None = None) -> None:
    """Write a study that `fmlib run` can run: study.yml, sessions.csv, events.csv and recordings/.

    `folder` must be new or empty. `progress` gets the fraction done after each session. study.yml
    comes last, so an interrupted folder is never taken for a study.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_study(Simulation(women=1, duration_s=60), folder)
    ...     sorted(path.name for path in Path(folder).glob("*.csv"))
    ['events.csv', 'sessions.csv']
    """
    folder = Path(folder)
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f'"{folder}" exists and is not an empty folder. Name a new one; nothing is overwritten.')
    (folder / "recordings").mkdir(parents=True)
    file_format, own = FORMATS[simulation.rig], own_profile(simulation)
    device = own or load_device(file_format.profile)
    if own is not None:
        _write_text(folder / _OWN_PROFILE, _yaml({"format": 1} | own.model_dump(mode="json", exclude_defaults=True)))

    visits, sessions, events = plan_visits(simulation), [], []
    for done, visit in enumerate(visits, start=1):
        session, name = simulate_visit(visit), f"recordings/{visit.session}{file_format.suffix}"
        file_format.write(folder / name, session, device)
        sessions.append(_session_row(visit, name, file_format.profile if own is None else _OWN_PROFILE))
        events.append(without_presses(session.events, device).assign(session=visit.session))
        if progress is not None:
            progress(done / len(visits))

    columns = ["session", "rater", "onset_s", "duration_s", "label"]
    for name, table in (("sessions", pd.DataFrame(sessions)), ("events", pd.concat(events)[columns])):
        _write_text(folder / f"{name}.csv", table.to_csv(index=False, lineterminator="\n"))
    settings = "".join(f"#   {line}\n" for line in _yaml(simulation.model_dump(mode="json")).splitlines())
    preface = f"# Simulated: nothing here was measured in a person. These settings made it:\n{settings}"
    _write_text(folder / "study.yml", preface + _yaml(_study_file(simulation)))


def _session_row(visit: Visit, recording: str, profile: str) -> dict[str, Any]:
    weeks, days = divmod(round(7 * visit.gestational_age), 7)
    return {
        "session": visit.session,
        "participant": visit.woman.name,
        "recording": recording,
        "device": profile,
        "duration_s": round(visit.simulation.session_s),
        "start": f"{visit.start:%Y-%m-%d %H:%M:%S}",
        "gestational_age": f"{weeks}+{days}",
        "raters": ";".join(visit.simulation.watching),
        "age_years": visit.woman.age_years,
        "bmi": visit.woman.bmi,
        "placenta": visit.woman.placenta,
    }


def _study_file(simulation: Simulation) -> dict[str, Any]:
    """Choose the rig's own detector, and the analyses that the cohort's raters and visits allow."""
    marking = [rater for rater in simulation.watching if rater != "observer"]
    reference = "truth" if "truth" in marking else next(iter(marking), None)
    moves = simulation.movements_per_hour != 0 and bool(set(simulation.movement_types_on) - {"hiccup"})
    detectors: dict[str, Any] = {}
    if simulation.rig in _UNTRAINED:
        detectors["device"] = _UNTRAINED[simulation.rig]
    elif reference and moves and simulation.women >= 3:
        detectors["device"] = _TRAINED[simulation.rig] | {"train": {"rater": reference}}

    analyses: dict[str, Any] = {"quality": {"protocol": "data_quality"}}
    counting = [*detectors, *marking]
    if reference and len(counting) > 1:
        for name, protocol in (("events", "event_agreement"), ("epochs", "epoch_agreement")):
            judged = [rater for rater in counting if rater != reference]
            analyses[name] = {"protocol": protocol, "reference": reference, "raters": judged}
    if counting and len(simulation.weeks) > 1 and simulation.women > 1:
        analyses["trend"] = {
            "protocol": "gestational_trend",
            "outcome": "movements_per_hour",
            "rater": counting[0],
            "visits": [int(week) if week.is_integer() else week for week in sorted(simulation.weeks)],
        }
    return {
        "format": 1,
        "title": f"Simulated cohort on {simulation.rig.capitalize()}'s rig",
        "simulated": True,
        "sessions": "sessions.csv",
        "events": "events.csv",
        "detectors": detectors,
        "analyses": analyses,
    }


def _yaml(values: dict[str, Any]) -> str:
    return yaml.safe_dump(values, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def _write_text(path: Path, text: str) -> None:
    path.write_bytes(text.encode())

"""What each released notebook is run on. `rows.csv` of a release holds the rows that it gave for these."""

from pathlib import Path

from tests.studies import write_study

RELEASES = {version: Path(__file__).parent / version for version in ("0.1.0", "0.2.0")}
"""The notebooks of commits c1ee2bc and 4513d94, with the files that each stored."""

_RECORDED = RELEASES["0.1.0"] / "study"
_QUICK = {"compare_sessions": [2], "compare_session_min": [], "simulations": 200}
_SHARED = Path(__file__).parents[1] / "reference"
_SIMULATED = {
    "acoustic": {
        "simulate": {"rig": "lai", "women": 5, "duration_s": 300, "rate_hz": 256, "raters": ["ultrasound"]}
        | {"movement_types": ["general", "startle", "breathing"], "movements_per_hour": 400},
        "detectors": {"device": {"method": "lai2018"}},
    },
    "inertial": {
        "simulate": {"rig": "spicher", "women": 4, "duration_s": 120, "rate_hz": 64, "movements_per_hour": 400}
        | {"sessions_per_visit": 2, "plain": True, "raters": ["mother", "observer"]}
    },
}
_TINY = {"trees": 4, "searches": 1, "epochs": 1}

CASES = {
    "quality": ("data_quality", _RECORDED, {}),
    "review": ("session_review", _RECORDED, {"rater": "device"}),
    "contest": ("detector_comparison", _RECORDED, {"reference": "scorer"}),
    "epochs": ("epoch_agreement", "example:made-up", {}),
    "events": ("event_agreement", "example:made-up", {}),
    "tally": (
        "event_agreement",
        _SHARED / "qin-2023-volunteers",
        {"tally": "tally.csv", "reference": "mother", "raters": ["device"]},
    ),
    "trend": ("gestational_trend", "example:made-up", {}),
    "history": ("participant_history", "example:made-up", {}),
    "plan": ("study_planning", "example:made-up", {"pilot": True, "rater": "device", **_QUICK}),
    "plan for kappa": ("study_planning", "example:made-up", {"goal": "kappa", **_QUICK}),
    "types": ("movement_types", "acoustic", {}),
    "realizations": (
        "realization_classifiers",
        "inertial",
        {"folds": 2, "own_networks": 1, "settings": {"epochs": 1}},
    ),
    "windows": (
        "window_classifiers",
        "inertial",
        {"signals": ["angular_rate"], "splits": 2, "training_shares": [0.5], "settings": _TINY},
    ),
    "groups": (
        "group_comparison",
        "example:growth-restriction",
        {"rater": "device", "scale": "ratio", "covariates": ["bmi", "placenta"], "compare_slopes": True},
    ),
    "nights": ("reliability", "example:made-up", {}),
    "centiles": ("reference_centiles", "example:growth-restriction", {"fit_on": "healthy", "group": "group"}),
    "factors": ("detection_factors", "example:made-up", {}),
}

_PLANNED = "women|women_if_noisier|sessions_expected|hours_expected"
CORRECTED = {
    "0.1.0": {
        "trend": "headline_(f|df1|df2|p)|slope_(per_week|f|df|p)",
        "plan": f"{_PLANNED}|between_sd|within_sd|power_no_loss|power_closed_form|false_positive_rate",
        "plan for kappa": f"{_PLANNED}|coverage|sd_no_loss|sd_closed_form",
    },
    "0.2.0": {"centiles": "held_out_share_(under_10|over_90)", "groups": "stopped"},
}
"""The statistics whose values docs/upgrading.md says have changed since each release."""


def cases_of(version):
    return [case for case in CASES if notebook_of(case, version).is_file()]


def notebook_of(case, version):
    return RELEASES[version] / "notebooks" / f"{CASES[case][0]}.ipynb"


def study_of(case, folder):
    study = CASES[case][1]
    return write_study(folder / study, **_SIMULATED[study]) if study in _SIMULATED else study

"""The marks that a recording holds: button presses and annotations."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd

from fmlib.events import MOVEMENT, UNSCORABLE, Spans, difference, is_reserved, make_events, runs, union
from fmlib.io.contents import Annotation, Floats, counted
from fmlib.io.devices import ButtonProfile, Device
from fmlib.io.sampling import Sampled, longest_bridged_s
from fmlib.io.values import fold_name, quoted, some
from fmlib.problems import InputError, Note
from fmlib.recording import Recording

_IGNORED = "ignored mark"

_MOVEMENT_WORDS = {MOVEMENT, "general", "startle", "breathing", "kick", "fetal_movement"}
_PATH = re.compile(r"(\\|/(home|Users)/).*", re.DOTALL)
"""A pasted command may name somebody's home folder, which a report must not."""
_MOST_NOTES = 30
_UNWATCHED_FROM_S = 1.0


class Mark(NamedTuple):
    rater: str
    onset_s: float
    duration_s: float
    label: str


def marks_table(marks: list[Mark]) -> pd.DataFrame:
    rater, onset_s, duration_s, label = zip(*marks, strict=True) if marks else ((), (), (), ())
    events = make_events(onset_s, duration_s, np.array(label, object), rater=np.array(rater, object))
    return events.astype({"rater": str})[list(Mark._fields)]


def annotation_marks(annotations: list[Annotation], device: Device, end_s: float, notes: list[Note]) -> list[Mark]:
    """Count the annotations that have a rater, a known code and a time inside the signal. Report the rest."""
    marks, unlisted = [], set()
    ignored: dict[str, list[float]] = defaultdict(list)
    for onset_s, duration_s, text, source in annotations:
        text = text.strip()
        claims = [
            profile
            for profile in device.annotators
            if source in (None, profile.source) and text.casefold().startswith(profile.prefix.casefold())
        ]
        if not claims:
            ignored["that no rater under `annotations` in the device profile takes"].append(onset_s)
        for profile in claims:
            if len(profile.prefix) < max(len(other.prefix) for other in claims):
                continue
            written = text[len(profile.prefix) :].strip()
            code = fold_name(written)
            label = code if profile.codes is None else profile.codes.get(code)
            if not code:
                ignored[f"of {profile.rater} with no code"].append(onset_s)
            elif not label:
                ignored[f"of {profile.rater} with the unknown code {quoted(_PATH.sub('…', written))}"].append(onset_s)
            elif np.isnan(onset_s):
                ignored[f"of {profile.rater} with no time"].append(onset_s)
            elif onset_s >= end_s:
                ignored[f"of {profile.rater} after the end of the signal ({end_s:,.1f} s)"].append(onset_s)
            elif onset_s < 0 and not (is_reserved(label) and onset_s + duration_s > 0):
                ignored[f"of {profile.rater} before the start of the signal"].append(onset_s)
            else:
                inside_s = duration_s + min(onset_s, 0.0)
                marks.append(Mark(profile.rater, max(onset_s, 0.0), min(inside_s, end_s - max(onset_s, 0.0)), label))
                if profile.codes is None and not is_reserved(label) and label not in _MOVEMENT_WORDS:
                    unlisted.add(label)
    causes = list(ignored.items())
    if others := [onset_s for _, onsets in causes[_MOST_NOTES:] for onset_s in onsets]:
        causes = [*causes[:_MOST_NOTES], ("for other causes of these kinds", others)]
    notes += [_ignored(cause, onsets) for cause, onsets in causes]
    if unlisted:
        text = f"These annotations count as fetal movement: {some(map(quoted, sorted(unlisted)))}."
        notes.append(Note("marks", f"{text} List those that should under `codes` in the device profile.", caution=True))
    return marks


def _ignored(cause: str, onsets_s: list[float]) -> Note:
    times = some(f"{onset_s:.1f}" for onset_s in onsets_s if not np.isnan(onset_s))
    return Note(_IGNORED, f"Not counted: {counted(len(onsets_s), 'mark')} {cause}{f', at {times} s' if times else ''}.")


def button_marks(
    name: str, sampled: Sampled, button: ButtonProfile, recording: Recording, notes: list[Note]
) -> list[Mark]:
    """Give one event for each press, however long it is held or often it bounces."""
    values, clock = sampled
    end_s, known = recording.duration_s, np.isfinite(values)
    blank_at_rest = known.mean() < 0.5 and (not known.any() or np.nanmin(values) == np.nanmax(values) != 0)
    down = known if blank_at_rest else _pressed(name, values, known, button, notes)
    holes = _spans(~known & (not blank_at_rest), sampled)
    brief = np.diff(holes)[:, 0] <= longest_bridged_s(clock.rate_hz)
    held = _spans(down, sampled)
    joins = holes[np.isin(holes[:, 0], held[:, 1]) & np.isin(holes[:, 1], held[:, 0]) & brief]
    presses = union(held, joins, gap_s=button.debounce_s + 1e-9)
    keep = is_reserved(button.label) if button.keep_duration is None else button.keep_duration
    inside = (presses[:, 0] < end_s) & (presses[:, 0] >= 0) | (keep & (presses[:, 0] < 0) & (presses[:, 1] > 0))
    if not inside.all():
        notes.append(_ignored(f"of {button.rater} outside the signal", presses[~inside, 0].tolist()))
    if not known.any():
        notes.append(Note("marks", f"{name} is empty, which was read as never pressed.", caution=True))
    if sampled.end_s - end_s > max(_UNWATCHED_FROM_S, 0.02 * end_s):
        text = f"{name} lasts until {sampled.end_s:,.1f} s and the signal until {end_s:,.1f} s."
        notes.append(Note("rate", f"{text} Check that the files belong together, and the rates.", caution=True))

    first_s = clock.times_of(np.array([0]))[0]
    watched = difference([first_s, sampled.end_s], union(holes[~brief], clock.gaps))
    unwatched = difference(difference([0, end_s], watched), recording.gaps)
    unwatched = unwatched[np.diff(unwatched)[:, 0] > _UNWATCHED_FROM_S]
    if len(unwatched):
        lost_s = np.diff(unwatched).sum()
        text = f"{name} has no values for {lost_s:,.1f} s of the signal. That time is unscorable for {button.rater}."
        notes.append(Note("marks", text, caution=bool(lost_s > 0.02 * end_s)))
    return [
        *(Mark(button.rater, a, (b - a) * keep, button.label) for a, b in presses[inside].clip(0, end_s).tolist()),
        *(Mark(button.rater, a, b - a, UNSCORABLE) for a, b in unwatched.tolist()),
    ]


def _spans(mask: np.ndarray, sampled: Sampled) -> Spans:
    """Return the time that each run of rows covers. A run that meets a gap ends where the gap begins."""
    clock = sampled.clock
    first, stop = runs(mask).astype(int).T
    following_s = np.where(stop < len(mask), clock.times_of(stop.clip(max=len(mask) - 1)), sampled.end_s)
    last_s = clock.times_of(stop - 1) + 1 / clock.rate_hz
    stop_s = np.where(following_s - last_s > longest_bridged_s(clock.rate_hz), last_s, following_s)
    return np.column_stack([clock.times_of(first), stop_s])


def _pressed(name: str, values: Floats, known: np.ndarray, button: ButtonProfile, notes: list[Note]) -> np.ndarray:
    levels = values if known.all() else values[known]
    low, high, threshold = float(levels.min()), float(levels.max()), button.threshold
    if threshold is None:
        if low == high:
            if button.pressed != "low" and low != 0:
                notes.append(Note("marks", f"{name} is always {low:g}, which was read as never pressed.", caution=True))
            return np.zeros(len(values), bool)
        threshold, quarter = (low + high) / 2, (high - low) / 4
        lower, upper = levels < low + quarter, levels > high - quarter
        between = ~lower & ~upper
        fewer = min(lower.sum(), upper.sum())
        rest, counts = np.unique(levels[lower if lower.sum() > upper.sum() else upper], return_counts=True)
        apart = np.abs(rest - rest[counts.argmax()]) > (high - low) / 50
        third_level = counts.max() > 0.7 * counts.sum() and (counts[apart] > fewer / 2).any()
        if between.sum() > fewer / 2 or third_level:
            raise InputError(
                f'"{name}" does not switch between two levels, as a button does: it takes other values between '
                f"{low:g} and {high:g}. Check the column, or set its `threshold` in the device profile."
            )
    above = known & (values > threshold)
    share = above.sum() / len(levels)
    if button.pressed is None and share > 0.3:
        sure = share > 0.7 and low != 0
        text = (
            f"{name} is high {share:.0%} of the time, and was read as pressed when {'low' if share > 0.5 else 'high'}."
        )
        notes.append(Note("marks", f"{text} Set `pressed` in the device profile to be sure.", caution=not sure))
    return above if button.pressed == "high" or (button.pressed is None and share <= 0.5) else known & ~above

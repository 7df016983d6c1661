"""A column of button values becomes one event for each press, however long it is held or often it bounces."""

import numpy as np

from fmlib.events import UNSCORABLE, Spans, difference, is_reserved, runs, union
from fmlib.io.devices import ButtonProfile
from fmlib.io.label_synonyms import IGNORE, meaning
from fmlib.io.recordings.contents import Floats
from fmlib.io.recordings.marks import Mark, ignored_note
from fmlib.io.recordings.sampling import Sampled, longest_bridged_s
from fmlib.io.values import some
from fmlib.problems import InputError, Note
from fmlib.recording import Recording

_UNWATCHED_FROM_S = 1.0
_MOST_CODES = 32
_OWN_PRESS_S = 0.25
"""A code that runs straight into another is a press of its own if held this long, and otherwise a slip of the thumb."""


def button_marks(
    name: str, sampled: Sampled, button: ButtonProfile, recording: Recording, notes: list[Note]
) -> list[Mark]:
    values, clock = sampled
    end_s, known = recording.duration_s, np.isfinite(values)
    blank_at_rest = known.mean() < 0.5 and (not known.any() or _only_presses(values[known], button))
    if blank_at_rest:
        sampled = Sampled(values := np.where(known, values, 0), clock)
    holes = _spans(~known & (not blank_at_rest), sampled)
    brief = np.diff(holes)[:, 0] <= longest_bridged_s(clock.rate_hz)

    def presses_of(down: np.ndarray) -> Spans:
        held = _spans(down, sampled)
        joins = holes[np.isin(holes[:, 0], held[:, 1]) & np.isin(holes[:, 1], held[:, 0]) & brief]
        return union(held, joins, gap_s=button.debounce_s + 1e-9)

    if (rest := _rest_code(values, button)) is not None:
        down = known & (np.round(values) != rest)
        by_label = _labelled(name, _by_code(presses_of(down), down, sampled), button, notes)
    else:
        down = known if blank_at_rest else _pressed(name, values, known, button, notes)
        by_label = [(button.label, presses_of(down))]
    marks = []
    for label, presses in by_label:
        keep = is_reserved(meaning(label) or label) if button.keep_duration is None else button.keep_duration
        inside = (presses[:, 0] < end_s) & (presses[:, 0] >= 0) | (keep & (presses[:, 0] < 0) & (presses[:, 1] > 0))
        if not inside.all():
            notes.append(ignored_note(f"of {button.rater} outside the signal", presses[~inside, 0].tolist()))
        marks += [Mark(button.rater, a, (b - a) * keep, label) for a, b in presses[inside].clip(0, end_s).tolist()]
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
    return marks + [Mark(button.rater, a, b - a, UNSCORABLE) for a, b in unwatched.tolist()]


def _only_presses(filled: Floats, button: ButtonProfile) -> bool:
    """Tell whether the filled cells of a mostly blank column hold no resting value."""
    levels = np.unique(filled)
    coded = button.threshold is None and not button.pressed and np.isin(levels, np.arange(1, _MOST_CODES)).all()
    return 0 not in levels and (len(levels) == 1 or bool(button.codes) or bool(coded))


def _spans(mask: np.ndarray, sampled: Sampled) -> Spans:
    """Return the time that each run of rows covers. A run that meets a gap ends where the gap begins."""
    clock = sampled.clock
    first, stop = runs(mask).astype(int).T
    following_s = np.where(stop < len(mask), clock.times_of(stop.clip(max=len(mask) - 1)), sampled.end_s)
    last_s = clock.times_of(stop - 1) + 1 / clock.rate_hz
    stop_s = np.where(following_s - last_s > longest_bridged_s(clock.rate_hz), last_s, following_s)
    return np.column_stack([clock.times_of(first), stop_s])


def _stretches(values: Floats) -> tuple[Floats, np.ndarray]:
    """Return the value and the number of rows of each run of equal, known values."""
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    known = np.isfinite(values[firsts])
    return values[firsts][known], np.diff(firsts, append=len(values))[known]


def _rest_code(values: Floats, button: ButtonProfile) -> float | None:
    """Return the value at rest if the column holds codes, or None if it is to be read as two levels."""
    if button.threshold is not None:
        return None
    held, lengths = _stretches(values)
    levels, which = np.unique(np.round(held), return_inverse=True)
    rows = np.bincount(which, lengths)
    if button.codes:
        rows[np.isin(levels, [c for c, label in button.codes.items() if IGNORE not in (label, meaning(label))])] = 0
        return float(levels[rows.argmax()]) if rows.any() else np.inf
    if not 2 < len(levels) <= _MOST_CODES or np.abs(held - np.round(held)).max() > 0.02:
        return None
    rest, reach = levels[rows.argmax()], np.ptp(levels)
    if rows.max() < 0.6 * rows.sum() or rest not in levels[[0, -1]]:
        return None
    bounds = runs(levels[which] != rest).astype(int)
    longest = np.array([first + lengths[first:stop].argmax() for first, stop in bounds])  # in each press
    codes = np.unique(levels[which[longest]])
    pressed = [lengths[longest][levels[which[longest]] == code] for code in codes]
    if np.median(lengths[longest]) > 2 and any(own.sum() == 1 for own in pressed):
        return None  # one stray sample may be a fault
    if reach > _MOST_CODES:  # a converter's counts flicker about each of two levels
        flickers = np.array([np.median(own) < 3 for own in pressed]) & (np.abs(codes - rest) <= reach / 50)
        codes = codes[~flickers]
        return float(rest) if not flickers.any() and np.ptp(codes) > reach / 4 else None
    return float(rest) if len(codes) > 1 and len(bounds) < len(values) / 10 else None


def _by_code(presses: Spans, down: np.ndarray, sampled: Sampled) -> dict[float, list[tuple[float, float]]]:
    """Give each press the code that it holds longest, and split one in which several are held in turn."""
    rows = np.flatnonzero(down)
    times_s, codes = sampled.clock.times_of(rows), np.round(sampled.values[rows])
    found: dict[float, list[tuple[float, float]]] = {}
    for (start_s, stop_s), (first, stop) in zip(presses.tolist(), np.searchsorted(times_s, presses), strict=True):
        held, lengths = _stretches(codes[first:stop])
        own = np.flatnonzero(lengths >= min(_OWN_PRESS_S * sampled.clock.rate_hz, lengths.max() + 1))
        own = own[np.append(True, np.diff(held[own]) != 0)] if len(own) else np.array([lengths.argmax()])
        edges_s = [start_s, *times_s[first + (np.cumsum(lengths) - lengths)[own[1:]]].tolist(), stop_s]
        for k, code in enumerate(held[own].tolist()):
            found.setdefault(code, []).append((edges_s[k], edges_s[k + 1]))
    return dict(sorted(found.items()))


def _labelled(
    name: str, presses: dict[float, list[tuple[float, float]]], button: ButtonProfile, notes: list[Note]
) -> list[tuple[str, Spans]]:
    labels = button.codes
    if labels is None:
        labels = {int(code): button.label + f"_{code:.0f}" * (not is_reserved(button.label)) for code in presses}
        text = (
            f"{name} holds several codes, and every one was counted as {button.label}. Say what each means in the "
            f"device profile, as in `codes: {{{some(f'{code}: {label}' for code, label in labels.items())}}}`."
        )
        notes.append(Note("marks", text, caution=True))
    if unknown := [code for code in presses if code not in labels]:
        cause = f"of {button.rater} with a code that the device profile lacks ({some(f'{c:.0f}' for c in unknown)})"
        onsets_s = sorted(onset_s for code in unknown for onset_s, _ in presses[code])
        notes.append(ignored_note(cause, onsets_s)._replace(caution=True))
    return [(labels[int(code)], np.array(spans)) for code, spans in presses.items() if code in labels]


def _pressed(name: str, values: Floats, known: np.ndarray, button: ButtonProfile, notes: list[Note]) -> np.ndarray:
    levels = values if known.all() else values[known]
    low, high, threshold = float(levels.min()), float(levels.max()), button.threshold
    if threshold is None:
        if low == high:
            if button.pressed != "low" and low != 0:
                notes.append(Note("marks", f"{name} is always {low:g}, which was read as never pressed.", caution=True))
            return np.zeros(len(values), bool)
        _require_two_levels(name, levels, low, high)
        threshold = (low + high) / 2
    above = known & (values > threshold)
    share = above.sum() / len(levels)
    if button.pressed is None and share > 0.3:
        sure = share > 0.7 and low != 0
        text = (
            f"{name} is high {share:.0%} of the time, and was read as pressed when {'low' if share > 0.5 else 'high'}."
        )
        notes.append(Note("marks", f"{text} Set `pressed` in the device profile to be sure.", caution=not sure))
    return above if button.pressed == "high" or (button.pressed is None and share <= 0.5) else known & ~above


def _require_two_levels(name: str, levels: Floats, low: float, high: float) -> None:
    lower, upper = levels < low + (high - low) / 4, levels > high - (high - low) / 4
    resting, pressed = (lower, upper) if lower.sum() > upper.sum() else (upper, lower)
    rest, counts = np.unique(levels[resting], return_counts=True)
    usual, fewer = rest[counts.argmax()], pressed.sum()
    steady = counts.max() > 0.7 * counts.sum()
    third_level = steady and (counts[np.abs(rest - usual) > (high - low) / 50] > fewer / 2).any()
    away = np.abs(levels - usual)
    excursions = runs(away > (high - low) / 50 if steady else ~resting).astype(int)
    missed = any(stop - first > 2 and away[first:stop].max() <= (high - low) / 2 for first, stop in excursions)
    if (~lower & ~upper).sum() > fewer / 2 or third_level or missed:
        found, counts = np.unique(levels, return_counts=True)
        commonest = some(f"{level:.10g}" for level in found[np.argsort(-counts, kind="stable")[:20]])
        raise InputError(
            f'"{name}" does not switch between two levels, as a button does: from the commonest, it holds {commonest}, '
            f"between {low:.10g} and {high:.10g}. Check the column, or set its `codes` or its `threshold` in the "
            "device profile."
        )

"""The settings of Qin's method, its training, and its detection from a file or as samples arrive."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from fmlib.detectors.folds import participant_folds
from fmlib.detectors.interface import Arrays, Detection, Example, Progress, no_progress
from fmlib.detectors.marks import FEWEST_IN_CLASS, SEARCH_S, above_chance, check_search
from fmlib.detectors.qin2023.blocks import BLOCK, BLOCK_S, RATE_HZ, Blocker
from fmlib.detectors.qin2023.dictionaries import learn_dictionary, residuals, shapes
from fmlib.detectors.screening import heeding
from fmlib.dsp.monitor import Monitor
from fmlib.dsp.scorable import REASONS
from fmlib.events import MOVEMENT, UNSCORABLE, Events, contains, from_spans, overlaps, to_spans, touches
from fmlib.problems import InputError
from fmlib.recording import Recording
from fmlib.settings import Count, Fraction, NonNegative, Positive

_INNER_FOLDS = 3
_FORMAT = 1
_CALIBRATION_BLOCKS = 4
_CHECK_BLOCKS = 8
_MOST_SIGNALS = 2000
_NO_FAULTS = np.empty((0, 4))
_DICTIONARIES = ("movement", "other")


class _Lesson(NamedTuple):
    """What one session teaches. A waveform is one axis of one block."""

    participant: str
    moved: NDArray[np.float32]
    """The waveforms of marked candidates."""
    other: NDArray[np.float32]
    """Unmarked waveforms over `low_g`."""
    quiet: NDArray[np.float32]
    """Unmarked waveforms under it, which make up for too few others."""
    candidates: list[tuple[NDArray[np.float32], bool]]
    """Each candidate block's axes, and whether it is marked."""


class _Verdict(NamedTuple):
    """What one block holds, or a run of blocks."""

    start_s: float
    stop_s: float
    label: str
    reason: str
    score: float


@dataclass(frozen=True)
class Qin2023:
    """Movements by amplitude and waveform (Qin et al. 2023, doi:10.3389/fmed.2023.1160373).

    Needs abdominal acceleration in g: in the paper two three-axis sensors, but any number of axes will do.
    It is causal, and `stream` runs it on samples as they arrive.

    Notes
    -----
    The paper gives the block and the three amplitudes. The Kalman filter's Q / R, the dictionaries'
    size, sparsity and learning, the centring of each block on its peak, the rule that fuses the axes
    and the joining of neighbouring blocks are ours. By default each block loses its own mean, as an
    offset calibrated once is wrong as soon as the mother shifts.

    Where the two dictionaries cannot tell their classes apart, the smaller residual passes about half
    of all candidates. So by default the movement dictionary must win by a margin, which is the
    one that held-out training women's marks bear out.
    """

    noise_ratio: Positive = 1.0
    """The Kalman filter's Q / R. Lower smooths more."""
    offset: Literal["block", "initial"] = "block"
    low_g: Positive = 0.015
    high_g: Positive = 0.06
    maternal_g: Positive = 0.1
    atoms: Count = 32
    sparsity: Count = 3
    rounds: Count = 8
    search_s: tuple[float, float] = SEARCH_S
    threshold: Fraction | None = None
    """The score that a movement must pass: 0.5 lets the smaller residual win. None learns one of 0.5 or more."""
    merge_gap_s: NonNegative = 1.0
    seed: Annotated[int, Field(ge=0)] = 0
    signal_quality: bool = True
    """Judged every 20 s from the past alone, so the start of a fault is lost only back to the latest event."""

    PREPARE_SETTINGS: ClassVar[tuple[str, ...]] = ("noise_ratio", "offset", "signal_quality")
    SUMMARY: ClassVar[str] = (
        "After Qin et al. 2023, each axis of abdominal acceleration was Kalman-filtered at 100 Hz and cut into blocks "
        "of 2.56 s. A block over the maternal amplitude on any axis was rejected. Axes whose amplitude lay in the "
        "fetal band were coded by orthogonal matching pursuit on two learned dictionaries, of movement and of "
        "everything else, and the block was a movement if the first left the smaller residual over those axes. "
        "Neighbouring blocks were joined into one event."
    )

    def __post_init__(self) -> None:
        if not self.low_g < self.high_g <= self.maternal_g:
            raise InputError(
                f"low_g, high_g and maternal_g are {self.low_g:g}, {self.high_g:g} and {self.maternal_g:g}. They "
                "must rise in that order, as the paper's 0.015, 0.06 and 0.1 do."
            )
        if self.sparsity > self.atoms:
            raise InputError(f"sparsity: {self.sparsity} is more than the {self.atoms} atoms. Lower it, or add atoms.")
        check_search(self.search_s)

    def prepare(self, recording: Recording) -> Arrays:
        channels = recording.require("acceleration", "abdomen", "qin2023")
        if unscaled := [channel.name for channel in channels if channel.unit != "g"]:
            raise InputError(
                f'qin2023 compares amplitudes in g, and channel "{unscaled[0]}" is in counts. Give it a `scale` in '
                "the device profile."
            )
        parts, columns = [], []
        for channel in channels:
            missing = contains(recording.gaps, np.arange(len(channel.values)) / channel.rate_hz)
            samples = np.where(missing, np.nan, channel.values.astype(float))
            parts.append(self._blocker(1, channel.rate_hz).feed(samples[:, None]))
            columns.append(samples if missing.any() and self.signal_quality else channel.values)
        blocks = np.concatenate([part[: min(map(len, parts))] for part in parts], axis=1)
        if not len(blocks):
            raise InputError(
                f"qin2023 needs at least one block of {BLOCK_S} s, and the recording lasts "
                f"{recording.duration_s:.2f} s. Leave this session out."
            )
        if not any(np.ptp(channel.values) for channel in channels):
            raise InputError(
                "qin2023 found no working acceleration channel at the abdomen: the signal is flat. Check that the "
                "sensor was connected, or leave this session out."
            )
        if not self.signal_quality:
            return {"blocks": blocks}
        monitor = Monitor([channel.rate_hz for channel in channels])
        monitor.feed(columns)
        return {"blocks": blocks, "faults": _faults(monitor, 0, len(blocks))}

    def fit(self, examples: Sequence[Example], progress: Progress = no_progress) -> Arrays:
        examples = [heeding(e, e.prepared.get("faults", _NO_FAULTS)[:, 1:3]) for e in examples]
        examples = sorted(examples, key=lambda example: example.session)
        lessons = [self._lesson(example) for example in examples]
        dictionaries = self._dictionaries(lessons)
        progress(1 / (_INNER_FOLDS + 1))
        threshold = self.threshold
        if threshold is None:
            threshold = self._best_threshold(lessons, above_chance(examples, self.search_s), progress)
        progress(1.0)
        stamp = {"format": np.array([_FORMAT]), "pipeline": self._pipeline()}
        return {**dictionaries, **stamp, "threshold": np.array([threshold], dtype=float)}

    def predict(self, prepared: Mapping[str, NDArray[Any]], weights: Arrays) -> Detection:
        judge, blocks = _Judge(self, weights), prepared["blocks"]
        events = _table([*judge.take(blocks, prepared.get("faults", _NO_FAULTS)), *judge.finish()])
        scores = pd.DataFrame({"time_s": (np.arange(len(blocks)) + 0.5) * BLOCK_S, "score": judge.scores})
        return Detection(events, scores)

    def stream(self, weights: Arrays, channels: int = 6, rate_hz: float = RATE_HZ) -> "Stream":
        """Start detecting in samples as they arrive."""
        monitor = Monitor([rate_hz] * channels) if self.signal_quality else None
        return Stream(self._blocker(channels, rate_hz), _Judge(self, weights), channels, monitor)

    def gate(self, blocks: NDArray[np.float32]) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Tell which axes of each block are candidates, and which blocks are maternal."""
        amplitude = np.abs(blocks).max(axis=-1)
        maternal = (amplitude > self.maternal_g).any(axis=-1)
        return (amplitude >= self.low_g) & (amplitude <= self.high_g) & ~maternal[..., None], maternal

    def score(self, axes: NDArray[np.float32], weights: Arrays) -> float:
        """Fuse a block's candidate axes: the other dictionary's share of the two residuals, summed over them."""
        energy, waveforms = np.square(axes, dtype=float).sum(axis=1), shapes(axes)
        moved, other = (energy @ residuals(waveforms, weights[name], self.sparsity) for name in _DICTIONARIES)
        return float(other / (moved + other)) if moved + other > 0 else 0.5

    def _lesson(self, example: Example) -> _Lesson:
        blocks = example.prepared["blocks"]
        start_s = np.arange(len(blocks)) * BLOCK_S
        spans = np.column_stack([start_s, start_s + BLOCK_S])
        usable = np.isfinite(blocks).all(axis=(1, 2)) & ~overlaps(spans, example.excluded)
        blocks, start_s, spans = blocks[usable], start_s[usable], spans[usable]

        amplitude = np.abs(blocks).max(axis=2)
        peak_s = start_s[:, None] + np.abs(blocks).argmax(axis=2) / RATE_HZ
        points = np.column_stack([peak_s.ravel(), peak_s.ravel()])
        windows = to_spans(example.targets) + self.search_s
        marked = touches(points, windows).reshape(peak_s.shape)
        disputed = touches(points, to_spans(example.marks)).reshape(peak_s.shape)
        loudest = amplitude == amplitude.max(axis=1, keepdims=True)
        quiet = loudest & (amplitude > 0) & (amplitude < self.low_g) & ~touches(spans, windows)[:, None]
        candidates, _ = self.gate(blocks)
        judged = np.flatnonzero(candidates.any(axis=1))
        return _Lesson(
            example.participant,
            moved=blocks[candidates & marked & ~disputed],
            other=blocks[(amplitude >= self.low_g) & ~marked],
            quiet=blocks[quiet][np.argsort(-amplitude[quiet], kind="stable")[:_MOST_SIGNALS]],
            candidates=[(blocks[k, candidates[k]], bool(marked[k, amplitude[k].argmax()])) for k in judged],
        )

    def _dictionaries(self, lessons: Sequence[_Lesson]) -> Arrays:
        moved, other, quiet = (
            np.concatenate([np.empty((0, BLOCK), np.float32), *(getattr(lesson, part) for lesson in lessons)])
            for part in ("moved", "other", "quiet")
        )
        if len(moved) < FEWEST_IN_CLASS:
            raise InputError(
                f"qin2023 has too few movements to learn from: the marks give {len(moved)} waveforms between "
                f"{self.low_g:g} and {self.high_g:g} g, where it needs at least {FEWEST_IN_CLASS}. Train on more "
                "sessions, or check the rater and labels under `train`, and the units in the device profile."
            )
        loudest = np.argsort(-np.abs(quiet).max(axis=1), kind="stable")
        other = np.concatenate([other, quiet[loudest[: max(len(moved) - len(other), 0)]]])
        if len(other) < FEWEST_IN_CLASS:
            raise InputError(
                f"qin2023 has too few unmarked blocks to learn what is not a movement: {len(other)}, where it needs "
                f"at least {FEWEST_IN_CLASS}. Add sessions that have more unmarked time, or narrow search_s."
            )
        # Of two dictionaries the larger would rebuild anything better, so both get the same size.
        size, generator = min(self.atoms, len(moved), len(other)), np.random.default_rng(self.seed)
        drawn = (shapes(generator.permutation(signals)[: max(_MOST_SIGNALS, size)]) for signals in (moved, other))
        learned = (learn_dictionary(signals, size, self.sparsity, self.rounds, self.seed) for signals in drawn)
        return dict(zip(_DICTIONARIES, learned, strict=True))

    def _best_threshold(self, lessons: Sequence[_Lesson], least_share: float, progress: Progress) -> float:
        """Return the score, of 0.5 or more, over which candidates are marked more often than `least_share`.

        Each woman's candidates are scored by dictionaries learned from other women. Where there are
        not enough women for that, the smaller residual wins.
        """
        scored = []
        women = [lesson.participant for lesson in lessons]
        for done, fold in enumerate(participant_folds(women, _INNER_FOLDS, self.seed), start=2):
            with contextlib.suppress(InputError):
                inner = self._dictionaries([lesson for lesson in lessons if lesson.participant not in fold])
                held_out = [pair for lesson in lessons if lesson.participant in fold for pair in lesson.candidates]
                scored += [(self.score(axes, inner), marked) for axes, marked in held_out]
            progress(done / (_INNER_FOLDS + 1))
        scores, marked = np.array(scored).reshape(-1, 2).T
        choices = np.linspace(0.5, 1, 51)
        return float(choices[np.argmax([(marked[scores > choice] - least_share).sum() for choice in choices])])

    def _blocker(self, channels: int, rate_hz: float) -> Blocker:
        return Blocker(channels, rate_hz, self.noise_ratio, _CALIBRATION_BLOCKS if self.offset == "initial" else None)

    def _pipeline(self) -> NDArray[np.float64]:
        return np.array([self.noise_ratio, self.sparsity], dtype=float)


def _faults(monitor: Monitor, done: int, blocks: int) -> NDArray[np.float64]:
    """Return what the checks find in the next `blocks`: the block after which, start, stop and reason."""
    rows = [_NO_FAULTS]
    checked = np.arange(done - done % _CHECK_BLOCKS + _CHECK_BLOCKS, done + blocks + 1, _CHECK_BLOCKS)
    ends_s = checked * BLOCK_S - 2 / RATE_HZ  # resampling may still lack a sample
    for block, (spans, reasons, *_) in zip(checked, monitor.watch(ends_s), strict=True):
        rows.append(np.column_stack([np.full(len(spans), block), spans, reasons]))
    return np.concatenate(rows)


class _Judge:
    """Judges blocks in order, and joins their verdicts into events. A file and a stream both pass through it."""

    def __init__(self, settings: Qin2023, weights: Arrays) -> None:
        known = all(name in weights for name in ("format", "pipeline", "threshold", *_DICTIONARIES))
        if not known or weights["format"][0] != _FORMAT or any(weights[d].shape[1:] != (BLOCK,) for d in _DICTIONARIES):
            raise InputError("The model is not one of qin2023, or is of another version of it. Train it again.")
        if not np.array_equal(weights["pipeline"], settings._pipeline()):
            noise_ratio, sparsity = weights["pipeline"]
            raise InputError(
                f"The model was trained with other settings (noise_ratio: {noise_ratio:g}, sparsity: {sparsity:g}). "
                "Use those, or train it again."
            )
        self._settings, self._weights = settings, weights
        self._open: _Verdict | None = None
        self._told_s, self._fault = 0.0, ""
        self.blocks = 0
        self.scores: list[float] = []
        """One for each block of the latest call."""

    def take(self, blocks: NDArray[np.float32], faults: NDArray[np.float64]) -> list[_Verdict]:
        """Return the events that nothing after these blocks could change."""
        gap_s, closed, self.scores = self._settings.merge_gap_s, [], []
        for block in blocks:
            verdict = self._verdict(block)
            self.blocks += 1
            self.scores.append(verdict.score if verdict else 0.0)
            last = self._open
            if last and verdict and last.reason == verdict.reason and verdict.start_s <= last.stop_s + gap_s:
                self._open = last._replace(stop_s=verdict.stop_s, score=max(last.score, verdict.score))
            elif verdict:
                closed += self.finish()
                self._open = verdict
            if self.blocks % _CHECK_BLOCKS == 0:
                self._fault, found = "", np.searchsorted(faults[:, 0], [self.blocks, self.blocks + 1])
                for _, start_s, stop_s, reason in faults[slice(*found)]:
                    closed += self._lose(start_s, stop_s, REASONS[int(reason)])
            if self._open and self.blocks * BLOCK / RATE_HZ > self._open.stop_s + gap_s:
                closed += self.finish()
        return closed

    def finish(self) -> list[_Verdict]:
        last, self._open = self._open, None
        self._told_s = last.stop_s if last else self._told_s
        return [last] if last else []

    def _lose(self, start_s: float, stop_s: float, reason: str) -> list[_Verdict]:
        """Open a fault, as far back as takes nothing from the events already told. One still there runs on."""
        now_s, last = self.blocks * BLOCK / RATE_HZ, self._open
        if stop_s > now_s - 1:
            stop_s, self._fault = now_s, reason
        if last and last.reason == reason:
            self._open = last._replace(stop_s=max(last.stop_s, stop_s))
            return []
        start_s = max(start_s, last.stop_s if last and last.label in (MOVEMENT, UNSCORABLE) else self._told_s)
        if start_s >= stop_s:
            return []
        self._open = last._replace(stop_s=min(last.stop_s, start_s)) if last and last.start_s < start_s else None
        closed = self.finish()
        self._open = _Verdict(start_s, max(stop_s, last.stop_s if last else 0), UNSCORABLE, reason, 0.0)
        return closed

    def _verdict(self, block: NDArray[np.float32]) -> _Verdict | None:
        first = self.blocks * BLOCK
        if reason := self._fault if np.isfinite(block).all() else "gap or calibration":
            return _Verdict(first / RATE_HZ, (first + BLOCK) / RATE_HZ, UNSCORABLE, reason, 0.0)
        candidates, maternal = self._settings.gate(block)
        if not (maternal or candidates.any()):
            return None
        active = first + np.flatnonzero((np.abs(block) >= self._settings.low_g).any(axis=0))
        start_s, stop_s = active[0] / RATE_HZ, (active[-1] + 1) / RATE_HZ
        if maternal:
            return _Verdict(start_s, stop_s, "maternal_movement", f"over {self._settings.maternal_g:g} g", 0.0)
        score = self._settings.score(block[candidates], self._weights)
        if score > self._weights["threshold"][0]:
            return _Verdict(start_s, stop_s, MOVEMENT, "", score)
        return _Verdict(start_s, stop_s, "maternal_artefact", "waveform unlike a movement", score)


class Stream:
    """Qin's method running live. Its events are those of the whole file, however the samples are cut."""

    def __init__(self, blocker: Blocker, judge: _Judge, channels: int, monitor: Monitor | None) -> None:
        self._blocker, self._judge, self._channels, self._monitor = blocker, judge, channels, monitor
        self._closed = False

    def feed(self, samples: ArrayLike) -> Events:
        """Take the next samples × channels, in g, with NaN where they were lost. Return the events now complete."""
        values = np.asarray(samples, dtype=float)
        if self._closed:
            raise InputError("The stream is closed. Start another with `stream`.")
        if values.ndim != 2 or values.shape[1] != self._channels:
            raise InputError(
                f"The stream takes a row for each sample and {self._channels} columns, and got shape {values.shape}."
            )
        blocks, faults = self._blocker.feed(values), _NO_FAULTS
        if self._monitor:
            self._monitor.feed(np.where(np.isfinite(values).all(axis=1), values.T, np.nan))
            faults = _faults(self._monitor, self._judge.blocks, len(blocks))
        return _table(self._judge.take(blocks, faults))

    def close(self) -> Events:
        """Return the event still open, if any. A last, partial block is not judged."""
        self._closed = True
        return _table(self._judge.finish())


def _table(verdicts: list[_Verdict]) -> Events:
    spans = [verdict[:2] for verdict in verdicts]
    labels, reasons = (np.array([getattr(v, name) for v in verdicts], dtype=str) for name in ("label", "reason"))
    return from_spans(spans, labels, score=[verdict.score for verdict in verdicts], reason=reasons)

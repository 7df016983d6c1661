"""How much lost time the signal-quality step finds, and how much good time it throws away.

    python benchmarks/signal_quality.py [NIGHTS]

Nights are simulated, on a seed that played no part in the design. The real recordings need FMLIB_DATA. They did shape
the design, and so did the kinds of noise that replace a stretch of them, so those are development figures.
"""

import os
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import scipy

from fmlib import events as ev
from fmlib.detectors import make_detector
from fmlib.dsp.bad_channels import channel_faults
from fmlib.dsp.quality import WORKING, channel_health
from fmlib.dsp.scorable import OFF_BODY, signal_quality
from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording
from fmlib.recording import Recording
from fmlib.simulate import SimulatedSession, Simulation, simulate_cohort
from fmlib.simulate.truth import FAULT_LABELS

METHODS = ("nishihara2015", "pretrained")
FAULTS = [{"off_body": share} for share in (0.1, 0.5, 0.9, 1.0)] + [{"walking": share} for share in (0.1, 0.5, 1.0)]
FAULTS += [{"saturated": 0.5}, {"flat": 0.5}]
REAL = {
    "imperial-2018": ("*.mat", "imperial-fmm"),
    "chest-controls": ("*.csv", "sensor-logger"),
    "four-imu": ("Sub*/*.csv", "peradeniya-2021"),
}
NOISES = ("white", "pink", "brown", "band-limited", "quantised", "mains hum", "knocked")
LEVELS = (0.1, 1, 10)
REPLACED_S = (100, 400)


def nights(count: int, **settings: object) -> Iterator[SimulatedSession]:
    return simulate_cohort(Simulation(women=count, duration_s=7200, seed=2000, raters=["truth"], **settings))


def scored(method: str, night: SimulatedSession) -> pd.Series:
    events = make_detector(method).detect(night.recording).events
    lost = ev.to_spans(events, ev.UNSCORABLE)
    faults = ev.to_spans(night.events[night.events["label"].isin(FAULT_LABELS.values())])
    found, true = ((~ev.contains(lost, ev.movements(each)["onset_s"])).sum() for each in (events, night.events))
    figures = {"found": found, "true": true, "hours": 2 - ev.covered_s(lost) / 3600, "fault_s": ev.covered_s(faults)}
    return pd.Series(figures | {"marked_s": ev.covered_s(ev.intersection(lost, faults))})


def simulated(count: int) -> None:
    for method in METHODS:
        whole = pd.DataFrame([scored(method, night) for night in nights(count)])
        rate = whole["found"].sum() / whole["hours"].sum()
        print(f"\n{method}, {count} simulated nights of 2 h: {rate:.1f} an hour, in {whole['hours'].mean():.2f} h each")
        for faults in FAULTS:
            each = pd.DataFrame([scored(method, night) for night in nights(count, faults=faults)])
            marked, total = each["marked_s"] / each["fault_s"], each.sum()
            line = f"  {faults!s:20} marked {marked.mean():.1%} (least {marked.min():.1%})"
            if total["hours"] > 0.5 * count:
                ratios = np.log(each["found"] / each["hours"] / (whole["found"] / whole["hours"]))
                low, high = np.exp(scipy.stats.ttest_1samp(ratios, 0).confidence_interval())
                caught = total["found"] / total["true"] / (whole["found"].sum() / whole["true"].sum())
                line += f"; rate over the whole night's {np.exp(ratios.mean()):.2f} ({low:.2f} to {high:.2f})"
                line += f"; count per true movement, likewise, {caught:.2f}"
            print(line)
        halved = pd.DataFrame([scored(method, night) for night in nights(count, movements_per_hour=52.5)]).sum()
        true, found = (halved / whole.sum())[["true", "found"]]
        print(f"  with {true:.2f} of the movements, {found:.2f} of the count")
    for name, settings in {"a still baby": {"movement_types": []}, "400 an hour": {"movements_per_hour": 400}}.items():
        lost_s = sum(ev.covered_s(signal_quality(night.recording).spans) for night in nights(count, **settings))
        print(f"Lost with no fault, and {name}: {lost_s / 7200 / count:.2%}")


def noise(kind: str, count: int, rate_hz: float, random: np.random.Generator) -> np.ndarray:
    """Return noise with an SD of about 1, or for the quantised kind a step of 1."""
    white, time_s = random.standard_normal(count), np.arange(count) / rate_hz
    if kind == "quantised":
        return np.round(0.25 * white)
    if kind == "knocked":
        return white + 50 * np.exp(-(((time_s % 30 - 10) / 0.1) ** 2)) * np.sin(30 * time_s)
    if kind == "mains hum":
        white = 0.1 * white + np.sin(2 * np.pi * 50 * time_s) + 0.3 * np.sin(2 * np.pi * 150 * time_s)
    elif kind == "band-limited":
        white = scipy.signal.sosfilt(scipy.signal.butter(2, [0.5, 10], "band", fs=rate_hz, output="sos"), white)
    elif kind != "white":
        hz = np.maximum(np.fft.rfftfreq(count, 1 / rate_hz), rate_hz / count)
        white = np.fft.irfft(np.fft.rfft(white) / hz ** (0.5 if kind == "pink" else 1), count)
    return white / white.std()


def marked_share(recording: Recording, kind: str, level: float, random: np.random.Generator) -> float:
    """Replace a stretch of each abdominal channel by noise of `level` times its SD, and return the share marked."""
    channels = []
    for channel in recording.channels:
        values, (first, after) = channel.values.copy(), (round(s * channel.rate_hz) for s in REPLACED_S)
        if channel.site == "abdomen":
            part = noise(kind, after - first, channel.rate_hz, random)
            values[first:after] = np.median(values[first:after]) + level * values.std() * part
        channels.append(replace(channel, values=values))
    lost = ev.union(signal_quality(replace(recording, channels=tuple(channels))).spans, recording.gaps)
    return ev.covered_s(ev.intersection(lost, REPLACED_S)) / np.ptp(REPLACED_S)


def real(folder: Path) -> None:
    random = np.random.default_rng(2000)
    for name, (pattern, profile) in REAL.items():
        total_s, lost, singly, marked, cpu_s = 0.0, [], [], [], np.zeros(2)
        for number, path in enumerate(sorted((folder / name).glob(pattern))):
            recording = read_recording(path, load_device(profile)).recording
            total_s += recording.duration_s
            lost.append(signal_quality(recording).lost)
            singly += [
                ev.covered_s(signal_quality(Recording((axis,), recording.gaps)).spans) / recording.duration_s
                for axis in recording.select("acceleration", "abdomen")
            ]
            if name == "imperial-2018":
                for on in (False, True):
                    started_s = time.process_time()
                    make_detector("lai2018", signal_quality=on).detect(recording)
                    cpu_s[int(on)] += time.process_time() - started_s
            if recording.duration_s > REPLACED_S[1] and (name != "imperial-2018" or number % 6 == 1):
                marked += [(k, level, marked_share(recording, k, level, random)) for k in NOISES for level in LEVELS]
        if not lost:
            continue
        rows = pd.concat(lost)
        off, every = (own["duration_s"].sum() / total_s for own in (rows[rows["reason"] == OFF_BODY], rows))
        print(f"\n{name}, {len(lost)} recordings: {off:.1%} called off the body, and {every:.1%} lost for any reason")
        if singly:
            print(f"One accelerometer axis alone loses {np.mean(singly):.1%}")
        if cpu_s.all():
            print(f"lai2018 takes {cpu_s[1] / cpu_s[0]:.2f} times as long with the step as without")
        if marked:
            table = pd.DataFrame(marked, columns=["noise", "level", "share"])
            print(f"Share of 5 min of noise that is marked, in {len(table)} trials: {table['share'].mean():.3f}")
            print(table.pivot_table("share", "noise", "level", sort=False).round(2))


def accused(folder: Path) -> None:
    """Print each fault found in the real recordings as they are. Nobody recorded whether their leads were sound."""
    for name, (pattern, profile) in REAL.items():
        channels, hours, faults = 0, 0.0, []
        for path in sorted((folder / name).glob(pattern)):
            recording = read_recording(path, load_device(profile)).recording
            count = len(channel_health(recording).query(f"site == 'abdomen' and status == '{WORKING}'"))
            channels, hours = channels + count, hours + count * recording.duration_s / 3600
            faults += [(path.stem, fault.channel.name, *fault[1:]) for fault in channel_faults(recording)]
        print(f"\n{name}: {len(faults)} faults, beside {channels} working channels of {hours:.0f} h in all: {faults}")


if __name__ == "__main__":
    simulated(int(sys.argv[1]) if len(sys.argv) > 1 else 12)
    if data := os.environ.get("FMLIB_DATA"):
        real(Path(data))
        accused(Path(data))

"""The memory that one long night takes, and the size of its review: 8 h, two channels, 256 Hz, simulated.

Usage: python benchmarks/long_night.py

Ends with status 1 if scoring takes 1 GB or more, or if the report is 8 MB or more.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from fmlib.simulate import Simulation, write_study

MOST_MEMORY_MB, MOST_PAGE_MB = 1000, 8
STUDY = """\
format: 1
simulated: true
sessions: sessions.csv
detectors:
  device: {method: nishihara2015}
analyses:
  review: {protocol: session_review, rater: device}
"""


def peak_mb(folder: Path, *arguments: str) -> float:
    """Run fmlib, and return the most memory that it and its kernels held together, sampled every 10 ms."""
    environment = os.environ | {"FMLIB_CACHE": str(folder / "cache")}
    command = [sys.executable, "-m", "fmlib", *arguments]
    process, peak = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL), 0
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            peak = max(peak, sum(one.memory_info().rss for one in (process, *process.children(recursive=True))))
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"fmlib {arguments[0]} failed.")
    return peak / 1e6


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_study(Simulation(women=1, duration_s=8 * 3600, rate_hz=256, seed=1003), folder)
        (folder / "study.yml").write_text(STUDY)
        (night,) = (folder / "recordings").iterdir()
        scoring_mb = peak_mb(
            folder, "detect", str(night), "--method", "nishihara2015", "--device", "nishihara-recorder"
        )
        running_mb = peak_mb(folder, "run", ".", "--out", "reports", "--jobs", "1")
        page_mb = (folder / "reports/all/review.html").stat().st_size / 1e6
    print(f"Reading and scoring (fmlib detect): {scoring_mb:.0f} MB, or {scoring_mb / MOST_MEMORY_MB:.0%} of the limit")
    print(f"With the review (fmlib run and its kernel): {running_mb:.0f} MB, or {running_mb / MOST_MEMORY_MB:.0%}")
    print(f"review.html: {page_mb:.1f} MB, or {page_mb / MOST_PAGE_MB:.0%} of the limit")
    sys.exit(max(scoring_mb, running_mb) >= MOST_MEMORY_MB or page_mb >= MOST_PAGE_MB)


if __name__ == "__main__":
    main()

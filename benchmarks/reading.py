"""The processor time of reading the Imperial recordings, as a ratio to SciPy's reader.

Usage: python benchmarks/reading.py [SUBJECT_*.mat]
With no files it reads those under FMLIB_DATA, or those that `fmlib fetch imperial-2018` got.
"""

import sys
import time
from pathlib import Path

import scipy.io
from common import imperial_files

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

if __name__ == "__main__":
    if not (files := [*map(Path, sys.argv[1:])] or imperial_files()):
        print("skipped, for want of the real recordings")
        sys.exit()
    device, ours_s, theirs_s = load_device("imperial-fmm"), 0.0, 0.0
    for path in files:
        start_s = time.process_time()
        read_recording(path, device)
        between_s = time.process_time()
        scipy.io.loadmat(path, simplify_cells=True)
        ours_s, theirs_s = ours_s + between_s - start_s, theirs_s + time.process_time() - between_s
    print(f"fmlib {ours_s:.1f} s, SciPy {theirs_s:.1f} s, ratio {ours_s / theirs_s:.2f}")

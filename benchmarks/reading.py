"""The processor time of reading the Imperial recordings, as a ratio to SciPy's reader.

Usage: python benchmarks/reading.py SUBJECT_*.mat
"""

import sys
import time
from pathlib import Path

import scipy.io

from fmlib.io.devices import load_device
from fmlib.io.recordings import read_recording

if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    device, ours_s, theirs_s = load_device("imperial-fmm"), 0.0, 0.0
    for path in map(Path, sys.argv[1:]):
        start_s = time.process_time()
        read_recording(path, device)
        between_s = time.process_time()
        scipy.io.loadmat(path, simplify_cells=True)
        ours_s, theirs_s = ours_s + between_s - start_s, theirs_s + time.process_time() - between_s
    print(f"fmlib {ours_s:.1f} s, SciPy {theirs_s:.1f} s, ratio {ours_s / theirs_s:.2f}")

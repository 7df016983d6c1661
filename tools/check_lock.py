"""Checks that requirements.lock installs from wheels alone, on each Python and platform that fmlib claims.

    make check-lock

It reads the package index's metadata and installs nothing. Arguments are passed on to `uv pip compile`.
"""

import itertools
import os
import subprocess
import sys
from pathlib import Path

LOCK = Path(__file__).resolve().parents[1] / "requirements.lock"
PYTHONS = ("3.11.2", "3.12", "3.13", "3.14")  # 3.11.2 is Debian 12's
PLATFORMS = ("x86_64-manylinux_2_28", "aarch64-manylinux_2_28", "aarch64-apple-darwin", "x86_64-pc-windows-msvc")


def fault(python: str, platform: str) -> str:
    """Return why the lock does not resolve, or ""."""
    command = [sys.executable, "-m", "uv", "pip", "compile", "--quiet", "--only-binary", ":all:", str(LOCK)]
    target = ["--python-version", python, "--python-platform", platform]
    environment = {"MACOSX_DEPLOYMENT_TARGET": "14.0", **os.environ}
    done = subprocess.run([*command, *target, *sys.argv[1:]], capture_output=True, text=True, env=environment)
    return (done.stderr.strip() or "uv failed.") if done.returncode else ""


if __name__ == "__main__":
    faults = 0
    for python, platform in itertools.product(PYTHONS, PLATFORMS):
        found = fault(python, platform)
        faults += bool(found)
        print(f"Python {python:7} {platform:24} {found or 'ok'}", flush=True)
    sys.exit(1 if faults else 0)

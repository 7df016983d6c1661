"""What a lock needs to be rerun years later: the version of everything, and fmlib itself as a wheel."""

import base64
import functools
import hashlib
import importlib.metadata
import platform
import re
import zipfile
from contextlib import suppress
from pathlib import Path

from fmlib import __version__
from fmlib.problems import InputError
from fmlib.shipped import DIGESTS, PACKAGE, protocol_names
from fmlib.storage import digest
from fmlib.study.shipped_protocols import as_shipped, is_shipped

_NOT_SOURCE = {"__pycache__", ".ipynb_checkpoints", "_shipped"}


def versions_now() -> dict[str, str]:
    """Return the versions of fmlib, Python and every installed library.

    "fmlib source" is a digest, which tells apart two checkouts that have the same version.
    """
    source = digest([(name, hashlib.sha256(content).hexdigest()) for name, content in _source().items()])
    ours = {"fmlib": __version__, "fmlib source": source[:12], "python": platform.python_version()}
    return {**ours, "system": f"{platform.system()} {platform.machine()}", **_libraries()}


def write_environment(folder: Path) -> str:
    """Write requirements.txt and the wheel, and return the wheel's name."""
    folder.mkdir()
    # A local version, such as 2.4.0+cpu, names one build of a release, and is not on PyPI.
    pins = [f"{name}=={version.partition('+')[0]}\n" for name, version in _libraries().items()]
    heading = f"# Everything that was installed, for Python {platform.python_version()} on {platform.system()}.\n"
    (folder / "requirements.txt").write_bytes("".join([heading, *pins]).encode())
    notebooks = {f"fmlib/_shipped/notebooks/{DIGESTS.name}": DIGESTS.read_bytes()}
    for protocol in filter(is_shipped, protocol_names()):  # never with a user's edits or outputs, which may name women
        with suppress(InputError):
            notebooks[f"fmlib/_shipped/notebooks/{protocol}.ipynb"] = as_shipped(protocol).path.read_bytes()
    _write_wheel(folder / (name := f"fmlib-{__version__}-py3-none-any.whl"), _source() | notebooks)
    return name


@functools.cache
def _libraries() -> dict[str, str]:
    found: dict[str, str] = {}
    for distribution in importlib.metadata.distributions():
        about = distribution.metadata
        if "Name" in about and (name := re.sub(r"[-_.]+", "-", about["Name"]).lower()) != "fmlib":
            found.setdefault(name, about["Version"])  # the first on the path is the one that is imported
    return dict(sorted(found.items()))


def _source() -> dict[str, bytes]:
    paths = (path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("[!.]*")) if path.is_file())
    return {f"fmlib/{p.as_posix()}": (PACKAGE / p).read_bytes() for p in paths if _NOT_SOURCE.isdisjoint(p.parts)}


def _write_wheel(path: Path, files: dict[str, bytes]) -> None:
    """Pack the running fmlib, which may be a checkout that no release matches. No build tool need be installed."""
    info = f"fmlib-{__version__}.dist-info"
    files = files | {
        f"{info}/METADATA": f"Metadata-Version: 2.1\nName: fmlib\nVersion: {__version__}\nLicense: MIT\n".encode(),
        f"{info}/WHEEL": b"Wheel-Version: 1.0\nGenerator: fmlib\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": b"[console_scripts]\nfmlib = fmlib.workbook.cli:main\n",
    }
    rows = [
        f"{name},sha256={base64.urlsafe_b64encode(hashlib.sha256(content).digest()).decode()[:-1]},{len(content)}\n"
        for name, content in files.items()
    ]
    files[f"{info}/RECORD"] = "".join([*rows, f"{info}/RECORD,,\n"]).encode()
    with zipfile.ZipFile(path, "w") as wheel:
        for name, content in files.items():
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o100644 << 16
            wheel.writestr(member, content, zipfile.ZIP_DEFLATED)

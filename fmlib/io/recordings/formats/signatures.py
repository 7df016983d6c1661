"""Which format a recording is in and, if fmlib cannot read it, how to export it."""

import re
import zlib
from pathlib import Path

from fmlib.io.files import first_bytes, marked_encoding
from fmlib.problems import InputError

_BY_START = {
    rb"Device Identity\s+Device Unique Serial Code:": "a GENEActiv .bin file. Export it as CSV with its own program",
    rb"MD\xfc\x03": "an Axivity .cwa file. Export it as raw CSV with OmGui",
    rb"PK\x03\x04.{26}(log\.bin|info\.txt)": "an ActiGraph .gt3x file. Export its raw data as CSV with ActiLife",
    rb"TDSm": "a LabVIEW TDMS file. Export it as CSV",
    rb"XDF:": "an XDF file. Export one stream as CSV",
    rb"RIFF.{4}WAVE|fLaC|OggS|ID3[\2-\4]": "a sound file. Save its samples as CSV, EDF or MATLAB",
    rb"\x93NUMPY|\x80[\4\5]\x95": "a NumPy or pickle file. Save the samples as CSV or Parquet",
    rb"ARROW1": "an Arrow or Feather file. Save it as Parquet",
    rb"SQLite format 3\0": "an SQLite database. Export the table of samples as CSV",
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a spreadsheet or a zip archive. Save the recording as CSV, or unpack it",
    rb"7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[ \0]": "an archive. Unpack it",
    rb"version https://git-lfs": "a Git LFS pointer to a file kept elsewhere. Run `git lfs pull`",
    rb"(?i)\s*<(!doctype html|html|\?xml)": "a web page or XML. Download the recording again, or export it as CSV",
    rb'(?!.*\n[-\d])\s*(\[\s*)?\{\s*"': "JSON. Export it as CSV, with a row for each sample",
}
_BY_SUFFIX = {
    (".gt3x", ".agd"): "an ActiGraph file. Export its raw data as CSV with ActiLife",
    (".apdm",): "an Opal's own log. Convert it to HDF5 with Motion Studio",
    (".adicht", ".adidat"): "a LabChart file. Export it as text with LabChart",
    (".acq",): "a BIOPAC file. Save it as text, EDF or MATLAB with AcqKnowledge",
    (".smr", ".smrx"): "a Spike2 file. Export it as text or MATLAB with Spike2",
    (".mtb",): "an Xsens log. Export it as text with MT Manager",
    (".c3d",): "a C3D file. Export its analog channels as CSV",
    (".npz", ".pkl"): "a NumPy or pickle file. Save the samples as CSV or Parquet",
}
"""For files that are not text."""


def format_of(path: Path) -> str:
    """Return the name of the module that reads a file. Go by the first bytes, since files get renamed."""
    head, suffix = first_bytes(path), path.suffix.lower()
    if packed := head.startswith(b"\x1f\x8b"):
        head = zlib.decompressobj(31).decompress(first_bytes(path, 65_536), 1024)
    if packed and head.startswith((b"MATLAB", b"\x89HDF", b"PAR1")):
        raise InputError("only text, EDF and BDF are read from gzip. Unpack the file.")
    if head.startswith(b"MATLAB") and head[126:128] in (b"IM", b"MI"):
        return "matlab"
    if b"\x89HDF" in (head[:4], head[512:516]):
        return "hdf5"
    if head.startswith(b"PAR1"):
        return "parquet"
    if head.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in head[:88]:
        return "edf"
    binary = b"\0" in head and not marked_encoding(head)
    foreign = [what for suffixes, what in _BY_SUFFIX.items() if binary and suffix in suffixes]
    if foreign := foreign + [what for start, what in _BY_START.items() if re.match(start, head, re.DOTALL)]:
        raise InputError(f"this is {foreign[0]}.")
    if suffix == ".mat":
        raise InputError("this is not a MATLAB file of version 5 to 7.3. Save it again with -v7, or copy it again.")
    if suffix in (".edf", ".bdf", ".h5", ".hdf5", ".parquet"):
        raise InputError(f"this does not start as {suffix} files do. Export or copy it again.")
    return "text"

"""Which reader a file needs. What it holds decides, since exports often have the wrong ending."""

from pathlib import Path

from fmlib.io.files import first_bytes
from fmlib.io.tables.delimited import read_delimited
from fmlib.io.tables.grid import Grid
from fmlib.io.tables.headers import Names
from fmlib.io.tables.options import TableOptions
from fmlib.problems import InputError

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKAGES = {
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"<stata_dta>": "dta",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
    b"HEADER RECORD*******LIB": "xport",
}
_AS_CSV = 'Open it, and save the table as xlsx or "CSV UTF-8".'
_ELAN = "ELAN's own file. Export it with File > Export As > Tab-delimited Text."
_OTHER_CONTENTS = {
    b"<ANNOTATION_DOCUMENT": _ELAN,
    b"ENCRYPTEDSAV": "an SPSS file with a password. Save it without one.",
    b"**COMPRESSED** **COMPRESSED**": "a SAS CPORT file. Export the table as sas7bdat, or with the XPORT engine.",
}
_OTHER_ENDINGS = {
    ".eaf": _ELAN,
    ".boris": "a BORIS project. Export it with Observations > Export events.",
    ".opf": "Datavyu's own file. Export its cells as CSV.",
    ".aup3": "an Audacity project. Export its labels with File > Export Other > Export Labels.",
    **dict.fromkeys((".rds", ".rda", ".rdata"), "one of R's own files. Write the table with write.csv()."),
    **dict.fromkeys((".parquet", ".feather", ".mat", ".jmp", ".omv", ".jasp"), f"not a format for tables. {_AS_CSV}"),
    **dict.fromkeys((".accdb", ".mdb", ".sqlite"), f"a database. {_AS_CSV}"),
    ".numbers": f"a Numbers document. {_AS_CSV}",
    ".xlsb": f"a binary Excel workbook. {_AS_CSV}",
}


def refuse_other_formats(path: Path) -> None:
    """Name a file that a program keeps its marks or tables in, and say how to export them."""
    start = first_bytes(path)
    other = next((what for sign, what in _OTHER_CONTENTS.items() if sign in start), None)
    if other := other or _OTHER_ENDINGS.get(path.suffix.lower()):
        raise InputError(f"this is {other}")


def read_grid(path: Path, names: Names, options: TableOptions) -> Grid:
    refuse_other_formats(path)
    start = first_bytes(path)
    if start.startswith(_WORKBOOKS):
        from fmlib.io.tables.excel import read_workbook

        return read_workbook(path, names, options)
    form = next((form for signature, form in _PACKAGES.items() if start.startswith(signature)), None)
    if form := form or {".dta": "dta", ".por": "por"}.get(path.suffix.lower()):
        from fmlib.io.tables.labelled import read_labelled

        return read_labelled(path, form, options)
    return read_delimited(path, names, options.encoding)

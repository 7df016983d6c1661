"""`fmlib fetch`: the public recordings, from their source or from a folder, with their checksums verified."""

from collections.abc import Mapping
from pathlib import Path

from fmlib.problems import InputError, Problems, RunError, suggest
from fmlib.shipped import example_folder
from fmlib.storage import file_digest, written_whole
from fmlib.study.progress import progress_bars, show_progress
from fmlib.workbook import peradeniya
from fmlib.workbook.messages import quoted, say, short
from fmlib.workbook.new import copy_study

_NAME = "imperial-2018"
_URL = "https://raw.githubusercontent.com/yalexand/Imperial-FMMtools/27ffd2dd68eefd753858c2261a243f4995993e28/TestData/"


def fetch_data(name: str, source: Path | None, to: Path | None) -> None:
    if name == peradeniya.NAME:
        to = to or Path("studies") / name
        peradeniya.fetch_study(source, to, _checksums(name))
        say(f"Next: fmlib run {quoted(to)}")
    elif name == _NAME:
        _fetch_imperial(name, source, to)
    else:
        raise InputError(f'"{name}" is not a known data set. {suggest(name, [_NAME, peradeniya.NAME])}')


def _fetch_imperial(name: str, source: Path | None, to: Path | None) -> None:
    checksums = _checksums()
    held = None if source is None else _held(source, checksums)
    if to is None:
        to = Path("studies") / name
        if not (to / "study.yml").is_file():
            copy_study(example_folder(name), to)
    is_study = (to / "study.yml").is_file()
    folder = to / "recordings" if is_study else to
    with progress_bars():
        if held is None:
            _download(_URL, checksums, folder)
        else:
            _copy(held, checksums, folder)
    count = sum((folder / file).is_file() for file in checksums)
    say("The recordings are those of Lai et al. 2018 (doi:10.1371/journal.pone.0195728). Cite them if you use them.")
    then = f" Next: fmlib run {quoted(to)}" if is_study else ""
    say(f"{count} of the {len(checksums)} recordings are in {short(folder)}, verified.{then}")


def _checksums(data_set: str = _NAME) -> dict[str, str]:
    lines = (Path(__file__).parent / f"{data_set}.sha256").read_text().splitlines()
    return {name: sha256 for sha256, name in map(str.split, lines)}


def _download(url: str, checksums: Mapping[str, str], folder: Path) -> None:
    """Download what `folder` lacks. A file takes its name only once its checksum is right."""
    import pooch

    pooch.get_logger().setLevel("ERROR")
    wanted = _lacking(checksums, folder)
    for done, name in enumerate(wanted):
        show_progress("Downloading", done / len(wanted))
        try:
            pooch.retrieve(url + name, checksums[name], name, folder, downloader=pooch.HTTPDownloader(timeout=60))
        except ValueError:
            raise RunError(f"{name}: the download has the wrong checksum, and was not kept. Fetch again.") from None
        except OSError as error:
            if error.errno:  # the disk's fault, not the network's
                raise
            raise RunError(
                f"{name}: it could not be downloaded from {url} ({type(error).__name__}). Check the network and fetch "
                "again, or get the files elsewhere and use --from."
            ) from None
    show_progress("Downloading", 1)


def _lacking(checksums: Mapping[str, str], folder: Path) -> list[str]:
    present = [name for name in checksums if (folder / name).exists()]
    if differing := [name for name in present if file_digest(folder / name) != checksums[name]]:
        raise InputError(*(_wrong_checksum(folder / name, "Move or delete it, and fetch again.") for name in differing))
    return [name for name in checksums if name not in present]


def _held(source: Path, checksums: Mapping[str, str]) -> dict[str, Path]:
    for folder in (source, source / _NAME, source / "TestData"):
        if held := {name: folder / name for name in checksums if (folder / name).is_file()}:
            wrong = (path for name, path in held.items() if file_digest(path) != checksums[name])
            Problems(_wrong_checksum(path, "Get it again, or remove it.") for path in wrong).raise_any()
            return held
    raise InputError(f"--from: {short(source)} holds none of the recordings, such as {min(checksums)}. Check the path.")


def _copy(held: Mapping[str, Path], checksums: Mapping[str, str], folder: Path) -> None:
    wanted = [name for name in _lacking(checksums, folder) if name in held]
    for done, name in enumerate(wanted, start=1):
        with written_whole(folder / name) as file:
            file.write(held[name].read_bytes())
        show_progress("Copying", done / len(wanted))


def _wrong_checksum(path: Path, mend: str) -> str:
    return f"{short(path)}: its checksum is not that of the published file, so it is damaged or was changed. {mend}"

"""`fmlib demo`: the examples that need no download, and the lessons."""

from pathlib import Path

from fmlib.shipped import DEMO
from fmlib.workbook.lessons import export_lessons
from fmlib.workbook.messages import say, short
from fmlib.workbook.run import run_study


def run_demo(out: Path, jobs: int | None) -> bool:
    """Write each example's reports below `out`, and tell whether all went well."""
    pages, succeeded = [], True
    for name in DEMO:
        say(f"== {name}")
        succeeded &= run_study(f"example:{name}", ["all"], [], out / name, jobs=jobs)
        pages.append(out / name / "all" / "index.html")
    say("== lessons")
    succeeded &= export_lessons(out / "lessons", jobs)
    pages.append(out / "lessons" / "index.html")
    say(f"\nThe demo is {'done' if succeeded else 'not complete'}. Open any of these in a browser:")
    say("\n".join(f"  {short(page)}" for page in pages if page.is_file()))
    return succeeded

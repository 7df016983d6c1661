"""Runs fmlib as a user does, and reads what it wrote."""

import html
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parents[1]
FMLIB = [sys.executable, "-m", "fmlib"]


def fmlib(*arguments, **options):
    done = subprocess.run([*FMLIB, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in done.stderr, done.stderr
    return done


@dataclass
class Run:
    out: Path
    status: int
    stderr: str

    def results(self, cohort="all"):
        numbers = dict.fromkeys(["value", "low", "high"], float)
        table = pd.read_csv(self.out / cohort / "results.csv", dtype=str, keep_default_na=False)
        return table.replace({name: {"": "nan"} for name in numbers}).astype(numbers)

    def value(self, analysis, statistic, term="", participant="", session="", cohort="all"):
        """The one row's value, or NaN where it is undefined."""
        table = self.results(cohort).set_index(["analysis", "participant", "session", "term", "statistic"])
        return table["value"].to_dict()[analysis, participant, session, term, statistic]

    def text(self, analysis, cohort="all"):
        """What a reader sees of a page, with plain spaces."""
        page = (self.out / cohort / f"{analysis}.html").read_text()
        page = re.sub(r'(?s)<script.*?</script>|<style>.*?</style>|<pre class="code">.*?</pre>', " ", page)
        page = re.sub(r"<[^>]+>", " ", re.sub(r"</?(b|i|em|strong|code|a)\b[^>]*>", "", page))
        return " ".join(html.unescape(page).split())


def run_study(folder, out, *flags, **options):
    done = fmlib("run", folder, "--out", out, *flags, **options)
    return Run(Path(out), done.returncode, done.stderr)


def assert_draws_offline(browser, path):
    """The page is under 8 MB, asks for nothing, logs no error and draws every figure. Returns how many."""
    assert path.stat().st_size < 8_000_000
    context = browser.new_context(offline=True)
    page, faults = context.new_page(), []
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(str(error)))
    page.on(
        "request", lambda asked: asked.url.startswith((path.as_uri(), "data:", "blob:")) or faults.append(asked.url)
    )
    page.goto(path.as_uri(), timeout=120_000)
    page.wait_for_function("() => !document.querySelector('.plot') || document.body.dataset.drawn", timeout=120_000)
    drawn = page.evaluate("[...document.querySelectorAll('.plot')].map(p => p._fullData.length && p.clientHeight)")
    context.close()
    assert faults == []
    assert all(drawn), drawn
    return len(drawn)

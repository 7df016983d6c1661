"""The shipped notebook in a real JupyterLab, with a real kernel and a real browser."""

import contextlib
import os
import secrets
import socket
import subprocess
import sys
import time

import nbformat
import pandas as pd
import pytest

from fmlib.io.tables import TableOptions
from fmlib.shipped import NOTEBOOKS
from fmlib.study import load_cohort
from fmlib.study.corrections import append_correction
from tests.helpers import run_study

PATIENCE_MS = 240_000
KERNEL_IS_IDLE = "() => window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"

pytestmark = pytest.mark.slow


@contextlib.contextmanager
def jupyterlab(folder):
    """Serve a folder on loopback, with none of the user's settings. Gives the server's address and its token."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    token, log = secrets.token_hex(), folder / "server.log"
    homes = ["JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR"]
    command = [
        *(sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1", f"--port={port}"),
        *("--ServerApp.port_retries=0", f"--IdentityProvider.token={token}", "--LabApp.extension_manager=readonly"),
        *("--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate", "--LabApp.expose_app_in_browser=True"),
    ]
    news = folder / ".JUPYTER_CONFIG_DIR/lab/user-settings/@jupyterlab/apputils-extension"
    news.mkdir(parents=True)
    (news / "notification.jupyterlab-settings").write_text('{"fetchNews": "false"}')
    with log.open("w") as output:
        environment = os.environ | {name: str(folder / f".{name}") for name in homes}
        server = subprocess.Popen(command, cwd=folder, env=environment, stdout=output, stderr=output)
    try:
        deadline = time.monotonic() + PATIENCE_MS / 1000
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.2)
        yield f"http://127.0.0.1:{port}/", token
    finally:
        server.terminate()  # which also ends its kernel
        server.wait(120)


@contextlib.contextmanager
def widget_in_jupyterlab(browser, study, folder, rater=None):
    """Run the notebook on a study as far as its widget. Fails if the page asks for anything from elsewhere."""
    notebook = nbformat.read(NOTEBOOKS / "session_review.ipynb", as_version=4)
    notebook.cells = notebook.cells[: 1 + next(k for k, c in enumerate(notebook.cells) if "show_widget(" in c.source)]
    parameters = next(cell for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    parameters.source += f"\nstudy, rater = {str(study)!r}, {rater!r}"
    nbformat.write(notebook, folder / "review.ipynb")
    with jupyterlab(folder) as (address, token), browser.new_page(viewport={"width": 1400, "height": 1400}) as page:
        asked = []
        page.on("request", lambda request: asked.append(request.url))
        page.set_default_timeout(PATIENCE_MS)
        page.goto(f"{address}lab/tree/review.ipynb?token={token}")
        page.wait_for_function(KERNEL_IS_IDLE)
        page.evaluate("() => { window.jupyterapp.commands.execute('notebook:run-all-cells') }")
        page.locator(".fm-review .count:not(:empty)").or_(page.get_by_text("Traceback")).first.wait_for()
        assert page.locator(".fm-review").count(), page.locator(".jp-Notebook").inner_text()
        page.set_default_timeout(PATIENCE_MS / 4)
        yield page.locator(".fm-review")
        assert [url for url in asked if not url.startswith((address, "blob:", "data:"))] == []


def test_corrections_made_in_the_widget_change_the_count_of_a_rerun(browser, nights, tmp_path):
    expect = pytest.importorskip("playwright.sync_api").expect
    expect.set_options(timeout=PATIENCE_MS / 4)
    where = {"term": "Belt", "participant": "sim02", "session": "sim02-32w"}
    moved = load_cohort(nights).events.query("session == 'sim02-32w' and rater == 'Belt' and label == 'movement'")
    count = len(moved)
    first, second, third, fourth = (moved.iloc[place] for place in range(4))

    with widget_in_jupyterlab(browser, nights, tmp_path) as widget:
        plot, status, mouse = widget.locator(".plot"), widget.get_by_role("status"), widget.page.mouse

        def field(name):
            return widget.locator(f'[name="{name}"]')

        def at(time_s, y=10):
            """Where a time lies on the screen. The lane of movements is at the top."""
            plot.scroll_into_view_if_needed()
            start_s, stop_s = map(float, widget.locator(".resolution").inner_text().split(" s")[0].split("–"))
            box = plot.bounding_box()
            return box["x"] + 150 + (time_s - start_s) / (stop_s - start_s) * (box["width"] - 162), box["y"] + y

        def go(time_s):
            field("go").fill(str(time_s))
            field("go").press("Enter")

        def drag(start, stop):
            mouse.move(*start), mouse.down(), mouse.move(*stop, steps=2), mouse.up()

        def press(name, movements):
            field(name).click()
            expect(widget.locator(".count")).to_contain_text(f"{movements} movements")

        field("session").select_option("sim02-32w")
        expect(widget.locator(".count")).to_contain_text(f"{count} movements")
        field("all").click()
        expect(widget.locator(".resolution")).to_have_text("0.0–1200.0 s, lowest and highest per pixel")
        go(600)
        for _ in range(3):
            field("in").click()
        expect(widget.locator(".resolution")).to_have_text("592.5–607.5 s, every sample")
        drag(at(604, y=250), at(599, y=250))
        expect(widget.locator(".resolution")).to_have_text("597.5–612.5 s, every sample")

        go(first.onset_s)
        mouse.click(*at(first.onset_s + first.duration_s / 2))
        expect(widget.locator(".selected")).to_contain_text("Selected: movement")
        field("delete").click()
        expect(status).to_contain_text("Say who you are")
        field("who").fill("AB")
        field("why").fill("<b>She</b> coughed")
        press("delete", count - 1)
        expect(widget.locator("tbody")).to_contain_text("<b>She</b> coughed")

        go(second.onset_s)
        mouse.click(*at(second.onset_s + second.duration_s / 2))
        field("label").fill("maternal_laugh")
        field("why").fill("She laughed")
        press("relabel", count - 2)

        go(third.onset_s)
        drag(at(third.onset_s - 0.5), at(third.onset_s + 0.5))
        field("why").fill("She turned")
        press("exclude", count - 3)

        field("why").fill("A clear burst")
        field("from").fill(str(first.onset_s))
        field("to").fill("")
        press("add", count - 2)  # with neither the label nor the reason of an earlier correction
        expect(status).to_contain_text(f"The count went from {count - 3} to {count - 2}.")
        undo = widget.get_by_role("button", name="Undo").first
        undo.click()
        expect(status).to_contain_text("and why you make this correction")
        field("who").fill("CD")
        field("why").fill("It was the cough")
        undo.click()
        expect(widget.locator(".count")).to_contain_text(f"{count - 3} movements")
        expect(widget.locator("tbody tr").first).to_contain_text("undone. By CD: It was the cough")

        expect(widget.locator(".labels")).to_contain_text("Not counted: hiccup")
        go(fourth.onset_s)
        mouse.click(*at(fourth.onset_s + fourth.duration_s / 2))
        field("why").fill("A bout")
        field("label").fill("Hiccups")
        field("relabel").click()
        expect(status).to_contain_text('Nothing was saved. The label "hiccups" counts as fetal movement')

        other = {"action": "delete", "session": "sim02-32w", "rater": "Belt", "onset_s": fourth.onset_s}
        append_correction(nights / "corrections.csv", TableOptions(), other, who="EF", why="A second reviewer")
        expect(widget.locator(".count")).to_contain_text(f"{count - 4} movements")
        expect(status).to_contain_text("Someone else has changed")

        widget.page.evaluate("() => window.jupyterapp.shell.currentWidget.sessionContext.restartKernel()")
        widget.page.wait_for_function(KERNEL_IS_IDLE)  # a server that is stopped during a restart never ends
        expect(status).to_contain_text("The kernel was restarted")  # with no button pressed
        expect(undo).to_be_disabled()

    written = pd.read_csv(nights / "corrections.csv")
    assert list(written["action"]) == ["delete", "relabel", "exclude", "add", "undo", "delete"]
    assert list(written["who"]) == ["AB", "AB", "AB", "AB", "CD", "EF"]
    assert written["why"].is_unique and written["label"][3] == "movement"
    after = run_study(nights, tmp_path / "out", "--jobs", "1")
    assert after.value("review", "movements", **where) == count - 4
    assert after.value("review", "uncorrected_movements", **where) == count
    assert "4 manual corrections applied, 1 undone" in after.text("review")

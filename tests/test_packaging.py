import os
import subprocess
import sys
import tomllib
import venv
from pathlib import Path

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from fmlib.shipped import example_names, protocol_names
from tests.helpers import ROOT, Run

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_conda_environment_lists_what_pyproject_does():
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    (torch,) = (line for line in PROJECT["dependencies"] if line.startswith("torch"))
    assert conda == [f"python{PROJECT['requires-python']},<3.15", torch.replace("torch", "pytorch-cpu"), "pip"]
    assert pip["pip"] == [*(line for line in PROJECT["dependencies"] if line != torch), "-e ."]


def test_the_lock_file_pins_every_dependency_within_its_range():
    lines = (line.split("==") for line in (ROOT / "requirements.lock").read_text().splitlines() if line[0] != "#")
    pinned = {canonicalize_name(name): version for name, version in lines}
    extras = [line for extra in PROJECT["optional-dependencies"].values() for line in extra]
    for wanted in map(Requirement, [*PROJECT["dependencies"], *extras]):
        assert wanted.specifier.contains(pinned[canonicalize_name(wanted.name)]), wanted


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_works_installed_outside_the_checkout(tmp_path, source):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def call(*command):
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    if source == "wheel":
        call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("needs a git checkout")
    venv.create(tmp_path / "env", symlinks=True)
    (site,) = tmp_path.glob("env/lib/*/site-packages")
    (site / "libraries.pth").write_text(str(Path(pytest.__file__).parents[1]))  # the dependencies, not the checkout
    options = ["--no-deps", "--no-build-isolation", "--ignore-installed", "--no-compile", "--no-index"]
    call(tmp_path / "env/bin/python", "-m", "pip", "install", *options, package)

    shipped = site / "fmlib" / "_shipped"
    assert sorted(path.stem for path in shipped.glob("notebooks/*.ipynb")) == protocol_names()
    assert sorted(path.parent.name for path in shipped.glob("studies/*/study.yml")) == example_names()
    assert not list(shipped.rglob("*.mat"))
    call(tmp_path / "env/bin/fmlib", "new", "mine", "--example", "delay-2021-table")
    call(tmp_path / "env/bin/fmlib", "run", "mine")
    assert Run(tmp_path / "reports/mine", 0, "").value("agreement", "sensitivity", "device") == pytest.approx(73 / 90)

"""`fmlib copy`: puts a shipped protocol in a study, where it is the user's to change."""

import json
import re
from pathlib import Path

from fmlib import shipped
from fmlib.problems import InputError, suggest
from fmlib.storage import written_whole
from fmlib.study.definition import study_folder
from fmlib.study.shipped_protocols import as_shipped, cells_digest, without_outputs
from fmlib.workbook.messages import quoted, say, short
from fmlib.workbook.running_a_lock import refuse_inside_a_lock

_ADVICE_TO_COPY = re.compile(r"\s*Studies\s+use\s+this\s+notebook\s+as\s+it\s+was\s+shipped\..*", re.DOTALL)
_EXAMPLE = re.compile(r'(?m)^(study\b[^=\n]*=\s*)"[^"\n]*"')


def copy_protocol(protocol: str, study: str, name: str | None = None, *, with_edits: bool = False) -> Path:
    """Write the copy, overwriting nothing, and say how to use it."""
    protocol = Path(protocol).name.removesuffix(".ipynb")
    if protocol not in shipped.protocol_names():
        raise InputError(f'"{protocol}" is not a shipped protocol. {suggest(protocol, shipped.protocol_names(), 30)}')
    if study.startswith("example:"):
        example = study.removeprefix("example:")
        raise InputError(f"A shipped example stays as it is. Make one of your own: fmlib new DIR --example {example}")
    if name is not None and (Path(name).name != name or not name.strip(". ")):
        raise InputError(f'--as: "{name}" is not a plain name. Give one with no folder, such as my_{protocol}.')
    folder = study_folder(study)
    refuse_inside_a_lock("STUDY", folder)
    target = folder / f"{(name or protocol).removesuffix('.ipynb')}.ipynb"
    if target.exists():
        raise InputError(f"{short(target)} already exists, and is left as it is. Give the copy another name with --as.")
    source, warning = (shipped.NOTEBOOKS / f"{protocol}.ipynb", "") if with_edits else as_shipped(protocol)
    if not cells_digest(source.read_bytes()):
        raise InputError(f"{source}: this is not a Jupyter notebook. Save it again from JupyterLab.")
    with written_whole(target) as file:
        file.write(_for_this_study(source.read_bytes()))
    say(f"Wrote {short(target)}." + (" It is the protocol as shipped, without your edits." if warning else ""))
    say(f"To use it, write `protocol: {target.name}` in study.yml, in place of `protocol: {protocol}`.")
    say(f"To edit it, run: jupyter lab {quoted(target)}")
    say("In JupyterLab it takes its parameters from its first code cell. In a run, those in study.yml override them.")
    return target


def _for_this_study(original: bytes) -> bytes:
    """Make the notebook open the study that it lies in, and no longer say that it must be copied."""
    notebook = json.loads(without_outputs(original))
    for cell in notebook["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            source = _ADVICE_TO_COPY.sub("", source)
        elif "parameters" in cell["metadata"].get("tags", ()):
            source = _EXAMPLE.sub(r'\1"."', source)
        cell["source"] = source.splitlines(keepends=True)
    return json.dumps(notebook, indent=1, ensure_ascii=False).encode() + b"\n"

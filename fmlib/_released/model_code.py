"""The digest of a user's detector that release 0.2.0 stored in a model file, to tell whether it has changed since."""

import ast
from contextlib import suppress
from pathlib import Path

from fmlib.storage import digest, file_digest, located
from fmlib.study.code_digests import library_version


def code_sha256(path: Path, name: str, texts: list[str]) -> str:
    """Digest the file, those that it imports from beside it or names in quotes, and its libraries' versions."""
    folder, modules, libraries, texts = path.parent, [path], set(), list(texts)
    for module in modules:
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(module.read_bytes())):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    texts.append(node.value)
                imported = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                imported += [node.module] if isinstance(node, ast.ImportFrom) and node.module and not node.level else []
                for top in (each.partition(".")[0] for each in imported):
                    beside = [*folder.glob(f"{top}.py"), *sorted((folder / top).rglob("*.py"))]
                    modules += [file for file in beside if file not in modules]
                    libraries.update([] if beside else [top])
    for text in sorted(set(texts)):
        with suppress(OSError, ValueError):
            modules += [file] if "\n" not in text and (file := located(folder, text)).is_file() else []
    files = dict.fromkeys(modules)
    return digest(name, list(map(file_digest, files)), [library_version(library) for library in sorted(libraries)])

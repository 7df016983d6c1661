"""Codes that stand for "no value", declared or likely, and other values that are hard to believe in their column."""

import re

import pandas as pd

from fmlib.io.tables.cells import MEASURES, Cells
from fmlib.io.tables.far_values import far_values
from fmlib.io.tables.headers import squash
from fmlib.io.values import MISSING, NINES, plain_digits, quoted, some

_NAMES = ("session", "participant", "rater")
_PLAUSIBLE = re.compile(r"-[1789]|-?(?:99|88+|77+|9+[5-8]|99+[.,]9+)")
"""Codes that are also common as true values."""
_SHORT = re.compile(r"[789]|9[5-9]|88|77")
"""Codes of columns with few digits, such as 9 beside 0 and 1."""
_FEWEST_BESIDE_SHORT = 8
_RARE_SHARE = 0.1
_DURATION_FACTOR = 20
"""Sessions may be cut short or last all night. Only a length in another unit is further than this from the rest."""
_MOST_NAMED = 10
_REDCAP = {"UNK", "NASK", "ASKU", "NAVU", "MSK"}
_REDCAP_SHORT = {"NI", "INV", "NAV", "NP", "OTH"}
"""Codes that could be true values in a column of text."""


def _code(text: str) -> str:
    """Make -99, -99.0 and −99,00 one code."""
    plain = text.strip().replace("−", "-").casefold()
    if re.fullmatch(r"-?[0-9](?:\.[0-9]+)?e[-+]0[0-9]", plain):
        return f"{float(plain):.12g}"
    return re.sub(r"^(-?[0-9]+)[.,]0{1,2}$|^(-[0-9]+)[.,]0+$", r"\1\2", plain)


def _declared(table: Cells, name: str) -> tuple[str, ...] | None:
    """Return the codes that `missing:` gives for this column by name."""
    declared, keys = table.options.missing, {squash(name), squash(table.headers.get(name, name))}
    found = [codes for key, codes in declared.items() if squash(key) in keys] if isinstance(declared, dict) else []
    return sum(found, ()) if found else None


def empty_declared_codes(table: Cells) -> None:
    """Empty the cells that `missing:` lists. A list for all columns spares names, and onsets such as 999."""
    everywhere = table.options.missing if isinstance(table.options.missing, tuple) else ()
    emptied = {}
    for name in table.frame if table.options.missing else ():
        codes = _declared(table, name)
        if (
            codes is None
            and name not in _NAMES
            and (table.names.kind in ("sessions", "participants") or name in table.names.known)
        ):
            codes = tuple(code for code in everywhere if name not in ("onset_s", "end_s") or not code[:1].isdigit())
        if wanted := {_code(code) for code in codes or ()} - {""}:
            cells = plain_digits(table.frame[name])
            if (found := cells.isin([text for text in cells.unique() if _code(text) in wanted])).any():
                table.frame[name] = table.frame[name].mask(found, "")
                emptied[name] = int(found.sum())
    if emptied:
        counts = some((f"{count:,} in {name}" for name, count in emptied.items()), 12)
        table.note("missing values", f"Cells with a code that `missing:` lists were read as empty: {counts}.")


def notice_likely_codes(table: Cells, name: str) -> None:
    """Caution against a code such as -99, or a slip such as 34000, that stands apart from the rest of its column."""
    if name not in table.frame or (declared := _declared(table, name)) == ():
        return
    judged = table.names.kind != "events" and (name == "duration_s" or name not in MEASURES)
    numbers = _numbers(table, name) if judged else pd.Series([], dtype=float)
    codes = _notice_codes(table, name, numbers) if declared is None else []
    blocks = {squash(key): block for key, block in table.options.variables.items()}
    block = blocks.get(squash(name)) or blocks.get(squash(table.headers.get(name, name)))
    if len(numbers) and not (block and block.type == "category"):
        _notice_far_values(table, name, numbers[~numbers.index.isin(codes)] if codes else numbers, codes)


def _numbers(table: Cells, name: str) -> pd.Series:
    """Return a column's numbers by their text, each once for a woman who repeats it. A column of words has none."""
    cells = table.column(name)
    kept = cells.str.match(r"[-+−]?[.,]?[0-9]").to_numpy(bool)
    if not kept.any():
        return pd.Series([], dtype=float)
    if "participant" in table.frame:
        women, texts = table.frame["participant"].factorize()[0], cells.factorize()[0]
        kept = kept & ~pd.Index(women * len(cells) + texts).duplicated()
    cells = cells[kept]
    return table.numbers(cells)[0].set_axis(cells).dropna()


def _notice_far_values(table: Cells, name: str, usual: pd.Series, codes: list[str]) -> None:
    cells = table.column(name)
    if name == "duration_s" and cells.str.contains("[:a-zA-Z]").any():
        return  # the plain numbers among these may be in another unit
    far = far_values(usual.to_numpy(float), _DURATION_FACTOR if name == "duration_s" else 2)
    if not len(far):
        return
    usual, found = usual[~usual.isin(far)], (table.numbers(cells)[0].isin(far) & ~cells.isin(codes)).to_numpy(bool)
    places = list(zip(cells.index[found], cells[found], table.column("session")[found], strict=True))
    for number, (row, text, session) in enumerate(places[:_MOST_NAMED], start=1):
        more = f" So are {len(places) - number:,} more below it." if number == _MOST_NAMED < len(places) else ""
        doubt = (
            f"In row {row}, {cells.name} is {quoted(text)}, far from the other values, which have a median of "
            f"{usual.median():,.4g}.{more} It was used as it stands. Check it for a slip or another unit. "
            f"If it is real, write `missing: {{{name}: []}}` in study.yml."
        )
        table.note("far value", doubt, session=session, caution=True)


def _short_codes(numbers: pd.Series) -> list[str]:
    """Find a code such as 9 or 99 that lies further from the other values than they lie from each other."""
    suspects = [text for text in set(numbers.index.tolist()) if text[:1] in "789" and _SHORT.fullmatch(_code(text))]
    if not suspects:
        return []
    others = numbers[~numbers.isin([float(_code(text)) for text in suspects]) & numbers.between(0, 900)]
    if len(others) < max(_FEWEST_BESIDE_SHORT, len(numbers) / 2) or others.nunique() < 2:
        return []
    low, high = others.min(), others.max()
    codes = []
    for value, text in sorted((float(_code(text)), text) for text in suspects):
        gap = value - high if value > low or value < 10 else low - value
        tails_off = value < 10 and (numbers == value).sum() == 1 and (others == others.max()).mean() < _RARE_SHARE
        if gap >= (high - low) * (2 if value == 7 or tails_off else 1):  # these are more often true counts
            codes.append(text)
        else:
            high = max(high, value)
    return codes


def _notice_codes(table: Cells, name: str, numbers: pd.Series) -> list[str]:
    """Return the cells that look like codes."""
    cells = table.column(name)
    distinct = pd.Series(cells.unique(), dtype=str)
    distinct = distinct[~distinct.str.lower().isin(MISSING)]
    suspects = distinct[distinct.str.fullmatch(r"[-−]?[15-9]+(?:[.,][09]+)?(?:[eE]\+0[0-9])?|[A-Z]{2,4}")]
    suspects = [t for t in suspects if t.isalpha() or NINES.fullmatch(_code(t)) or _PLAUSIBLE.fullmatch(_code(t))]
    codes = [] if name in MEASURES else _short_codes(numbers)
    if not suspects and not codes:
        return []
    others = table.numbers(distinct[~distinct.isin([*suspects, *codes])])[0]
    worded = _REDCAP | _REDCAP_SHORT if name in MEASURES or others.notna().any() else _REDCAP
    codes += [t for t in suspects if (t in worded if t.isalpha() else _stands_apart(_code(t), others.dropna()))]
    if not codes:
        return []
    found = cells.isin(codes)
    listed = ", ".join(sorted({code if code.isalpha() else _code(code) for code in codes}))
    mend = f"If it stands for no value, write `missing: {{{name}: [{listed}]}}` in study.yml."
    if name in MEASURES:
        unreadable = found & (cells.str.match("[-−A-Z]") | (name != "duration_s"))
        table.refuse(cells, unreadable, f"looks like a missing-value code. {mend}")
        table.frame[name] = table.frame[name].mask(unreadable.to_numpy(bool), "")
    places = some(f"{quoted(text)} in row {row}" for row, text in cells[found].items())
    text = f"{cells.name} has {places}, which looks like a missing-value code but was read as a value. {mend}"
    table.note("missing values", f"{text} If it is real, leave that list empty.", caution=True)
    return codes


def _stands_apart(code: str, others: pd.Series) -> bool:
    value = float(code.replace(",", "."))
    if others.empty:
        return bool(NINES.fullmatch(code))
    gap = max(others.min() - value, value - others.max())
    if NINES.fullmatch(code):
        return bool(gap > 0)
    if value < -1 and others.min() >= 0:
        return True
    far = gap > max(others.max() - others.min(), min(abs(value), others.abs().max()) / 2)
    return bool(len(others) >= 3 and far and (value < 0 or value > others.max()))

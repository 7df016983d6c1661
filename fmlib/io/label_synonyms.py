"""The words by which raters say that the baby lay still, or could not be seen."""

import re

from fmlib.events import UNSCORABLE
from fmlib.io.values import NINES

IGNORE = "ignore"
"""What `labels:` calls a row that marks nothing."""

_WHO = r"(?:(?:fo?etus|fo?etal|baby) (?:is )?)?"
_MEANINGS = {
    IGNORE: rf"{_WHO}(?:(?:at )?rest(?:ing)?|still(?:ness)?|quiet|quiescen(?:t|ce)|inactiv(?:e|ity)|motionless"
    rf"|immobile|not moving|non? ?{_WHO}(?:movements?|motion|activity|kicks?|fm)|nothing|ruhe|keine bewegung|repos"
    r"|pas de mouvement|reposo|sin movimiento|rust|geen beweging)(?: period| seen| felt)?",
    UNSCORABLE: rf"{_WHO}(?:(?:not |non ?|in|un)(?:visible|observable|assessable|codable|codeable|scoreable)"
    r"|not (?:scorable|in view)|out of (?:view|sight|frame|plane)|off ?screen|unseen|obscured|occluded"
    r"|nicht sichtbar)",
}
"""Labels that can mean only one thing."""
_DOUBTFUL = re.compile(
    r"\b(?:no|not|non|none|nil|cannot|rest(?:ing)?|still|quiet|a?sleep(?:ing)?|inactive|absent|pause|break|baseline|idle"
    r"|art[ei]facts?|noise|poor|lost|unclear|missing|hidden|probe|shadow(?:ing)?|stop|end|offset|unk|nask|keine?|nicht"
    r"|uncertain|unsure|unknown|bad|boundary|stationary|calibration|sync|geen|pas|sans|sin|sem|nessun[oa]?|assente|riposo)\b"
)


def _spaced(label: str) -> str:
    return re.sub(r"[\W_]+", " ", label).strip()


def meaning(label: str) -> str | None:
    """Return `ignore` for a label that says that nothing moved, and `unscorable` if nothing could be seen."""
    return next((meant for meant, pattern in _MEANINGS.items() if re.fullmatch(pattern, _spaced(label))), None)


def is_doubtful(label: str) -> bool:
    """Tell whether a label may well stand for something other than a movement."""
    return bool(_DOUBTFUL.search(_spaced(label)) or NINES.fullmatch(label) or label in (IGNORE, "0", "start"))

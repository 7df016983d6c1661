"""The one answer to "must this run again?": record what a piece of work used, and later see if any of it changed.

`recording` finds out what running code uses. `states` says how each such thing stands. Neither imports a numerical
library, so that an unchanged run can end at once.
"""

from fmlib.dependencies.recording import Recorder, changed, depend_on, paused, recorder_of, unwatched
from fmlib.dependencies.states import Uses, files_in, installed_libraries, is_library

__all__ = [
    "Recorder",
    "Uses",
    "changed",
    "depend_on",
    "files_in",
    "installed_libraries",
    "is_library",
    "paused",
    "recorder_of",
    "unwatched",
]

"""The draft of a device profile: a recording's clock, sensors and buttons. All of it is a guess."""

from pathlib import Path

from fmlib.io.drafts.buttons import draft_button, neighbouring_files, paired_buttons
from fmlib.io.drafts.clock import draft_clock, time_column
from fmlib.io.drafts.sensors import add_each_in_turn, draft_channels, housekeeping_role
from fmlib.io.drafts.survey import Survey, kind_named, named_as_time, read_series
from fmlib.io.files import reading


def draft_profile(path: Path) -> Survey:
    found = read_series(path)
    names, neighbours = [name for name in found.series if name != "date"], neighbouring_files(path)
    timed = any(trace.rate_hz or trace.times_s is not None for trace in found.contents.traces.values())
    if time := None if timed else time_column(found):
        names = [name for name in names if name != time and not named_as_time(name)]
    for name in names:
        if entry := draft_button(name, found.series[name], neighbours):
            found.marks[name if entry.settings.get("column") is None else f"button_{len(found.marks) + 1}"] = entry
    buttons = {name for entry in found.marks.values() for name in entry.series}
    signals = [n for n in names if n not in buttons and not named_as_time(n) and kind_named(n) != "other"]
    with reading(path):
        found.clock = {} if timed else dict(draft_clock(path, found, time, [*signals, *sorted(buttons)][:1]))
    found.others = {name: role for name in signals if (role := housekeeping_role(name, found, signals))}
    signals = [name for name in signals if name not in found.others]
    if found.contents.turns:
        add_each_in_turn(path, found, signals, *found.contents.turns)
    else:
        found.channels = dict(draft_channels({name: found.series[name] for name in signals}, set(found.marks)))
    if found.channels and not found.marks:
        found.marks = dict(paired_buttons(path, found))
    return found

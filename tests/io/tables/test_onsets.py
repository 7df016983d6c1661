"""Onsets as elapsed times and as times of day. Expected seconds are worked by hand."""

import pytest

from tests.io.tables.files import cautions, refused

NIGHT, SCAN = "2025-01-10 22:00:10,32400", "2025-01-10 10:00:10,1800"
SPRING, AUTUMN = "2025-03-29 23:00:10,28800", "2025-10-25 23:00:10,28800"
LONDON = {"timezone": "Europe/London"}


def marks(read, session, onsets, /, **options):
    events = "session;rater;onset_s\n" + "".join(f"s;a;{onset}\n" for onset in onsets)
    return read.events(events, f"session,participant,start,duration_s\ns,w,{session}\n", **options)


@pytest.mark.parametrize(
    ("session", "onsets", "options", "seconds"),
    [
        (",", ["75.5", "1:16.5", "01:17,5", "0:01:18.5", "75:01"], {}, [75.5, 76.5, 77.5, 78.5, 4501]),
        (SCAN, ["02:05", "29:59"], {}, [125, 1799]),
        (SCAN, ["00:02:05", "0:29:59"], {}, [125, 1799]),
        (SCAN, ["10:02:15", "10:30:09"], {}, [125, 1799]),
        (NIGHT, ["03:00:11", "23:59:59", "00:00:00"], {}, [18001, 7189, 7190]),
        (NIGHT, ["11:00:15 PM", "12:00:15 AM", "1:00:15 am"], {}, [3605, 7205, 10805]),
        (NIGHT, ["2025-01-11 00:00:15", "2025-01-10T23:00:15.25"], {}, [7205, 3605.25]),
        (NIGHT, ["01:00:15"], {"onsets": "clock"}, [10805]),
        (NIGHT, ["01:00:15"], {"onsets": "elapsed"}, [3615]),
        ("2025-01-10 22:00:10,", ["22:15:10", "06:00:15"], {}, [900, 28805]),
        (SPRING, ["23:30:10", "00:59:10", "02:00:15"], LONDON, [1800, 7140, 7205]),
        (AUTUMN, ["23:30:10", "02:00:15"], LONDON, [1800, 14405]),
        (AUTUMN, ["01:30:10+01:00", "01:30:10Z"], LONDON, [9000, 12600]),
        ("2025-10-25 23:00:10,10000", ["23:30:10", "01:30:10"], LONDON, [1800, 9000]),
        ("2025-03-29T23:00:10+00:00,28800", ["2025-03-30T03:00:15+01:00"], {}, [10805]),
    ],
)
def test_onsets_become_seconds_from_the_start(read, session, onsets, options, seconds):
    table = marks(read, session, onsets, **options)
    assert list(table.frame["onset_s"]) == seconds
    assert not cautions(table)


@pytest.mark.parametrize(
    ("session", "onsets", "options", "message"),
    [
        (NIGHT, ["01:00:15", "02:10:05"], {}, "`onsets: clock` or `onsets: elapsed`"),
        (SCAN, ["10:05", "10:20"], {}, "`onsets: clock` or `onsets: elapsed`"),
        (",1800", ["10:02:15"], {}, "outside its session"),
        ("2025-01-10,1800", ["10:02:15"], {"onsets": "clock"}, "no `start` with a date and a time"),
        (SCAN, ["09:59:00"], {"onsets": "clock"}, "before the start"),
        (SCAN, ["25:10:07"], {"onsets": "clock"}, "not a time of day"),
        (SCAN, ["2025-01-10 10:05:00Z"], {}, "Set `timezone:`"),
        (SCAN, ["1:75"], {}, "not a time"),
        (SPRING, ["01:30:00"], LONDON | {"onsets": "clock"}, "went forward"),
        (AUTUMN, ["23:30:00", "01:30:05"], LONDON, "row 3.*came twice"),
        ("2025-01-10 10:00:10,200000", ["11:00:05"], {"onsets": "clock"}, "Write the date with it"),
        ("2025-10-26 01:30,1800", ["5"], LONDON, "came twice"),
    ],
)
def test_an_onset_with_no_single_meaning_is_refused(read, session, onsets, options, message):
    with refused(message):
        marks(read, session, onsets, **options)


@pytest.mark.parametrize(
    ("session", "onsets", "seconds", "caution"),
    [
        (NIGHT, ["2025-01-10 23:00", "2025-01-11 01:10"], [3590, 11390], "cuts off the seconds"),
        (",3600", ["0:05:00", "0:12:00", "0:40:00"], [300, 720, 2400], "cuts off the seconds"),
        (",1800", ["12:30", "25:10:00"], [750, 1510], "read as minutes and seconds"),
        (",1800", ["12:30:00", "02:05:00"], [750, 125], "read as minutes and seconds"),
        (",28800", ["15:03.2", "59:10.0", "02:11.5"], [903.2, 3550, 131.5], "dropped the hours"),
        (SPRING, ["23:30:10", "03:00:15"], [1800, 14405], "Set `timezone:`"),
        ("2025-01-10 10:00,1800", ["10:02:15", "130"], [135, 130], "up to a minute late"),
    ],
)
def test_times_that_a_spreadsheet_or_a_clock_change_may_have_bent_get_a_caution(
    read, session, onsets, seconds, caution
):
    table = marks(read, session, onsets)
    assert list(table.frame["onset_s"]) == seconds
    assert caution in cautions(table)


def test_an_end_on_the_clock_may_lie_past_midnight(read):
    sessions = f"session,participant,start,duration_s\ns,w,{NIGHT}\n"
    table = read.events("session,rater,onset_s,end_s\ns,a,23:59:50,00:00:20\n", sessions)
    assert list(table.frame["duration_s"]) == [30]

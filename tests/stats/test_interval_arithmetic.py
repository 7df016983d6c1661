from hypothesis import given
from hypothesis import strategies as st

from fmlib import events
from tests.stats.grid import seeded, tenths


def cells(spans):
    return {cell for start, stop in spans for cell in range(int(start), int(stop))}


def is_sorted_and_disjoint(spans):
    return all(spans[:, 0] <= spans[:, 1]) and all(spans[1:, 0] > spans[:-1, 1])


@seeded
@given(tenths(), tenths())
def test_set_operations_agree_with_sets_of_cells(first, second):
    for operation, expected in [
        (events.union, cells(first) | cells(second)),
        (events.intersection, cells(first) & cells(second)),
        (events.difference, cells(first) - cells(second)),
    ]:
        found = operation(first, second)
        assert cells(found) == expected
        assert is_sorted_and_disjoint(found)
    assert events.covered_s(first) == len(cells(first))
    assert list(events.contains(first, range(80))) == [time in cells(first) for time in range(80)]


@seeded
@given(tenths(), tenths())
def test_touching_includes_ends_and_overlapping_does_not(first, second):
    assert list(events.touches(first, second)) == [any(a <= d and c <= b for c, d in second) for a, b in first]
    long = [(a, b) for a, b in first if b > a]
    filled = cells(second) | {c for c, d in second if c == d}
    assert list(events.overlaps(long, second)) == [bool(cells([span]) & filled) for span in long]


@seeded
@given(tenths(), st.integers(0, 8))
def test_union_bridges_gaps_up_to_the_limit(spans, gap):
    expected = []
    for start, stop in sorted(spans):
        if expected and start - expected[-1][1] <= gap:
            expected[-1][1] = max(expected[-1][1], stop)
        else:
            expected.append([start, stop])
    assert events.union(spans, gap_s=gap).tolist() == expected

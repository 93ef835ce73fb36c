"""What each revision of the reader does. This is the only place that knows their numbers.

A stored run reads files by the revision that it was trained under, faults included: its weights and scales
fit that reading and no other.
"""

from typing import NamedTuple

from distdf.data_provider.errors import DataError


class Rules(NamedTuple):
    follows_benchmark: bool = False  # rows as they come, holes filled with the last value, one scale for all
    finds_series: bool = True  # in .tsf files, across the columns, under stacked names, and by exact ids
    joins_times: bool = True  # periods, ranges, and a time that is spread over several columns
    reads_marks: bool = True  # magnitudes, bounds, status marks and markers of absence
    finds_outline: bool = True  # prose around the table, and remarks after a row
    knows_calendars: bool = True  # weeks of any kind, fiscal months, mixed frequencies, named steps, drift
    checks_rows: bool = True  # stray dates, retired columns, and what was lost or invented in reading


BENCHMARK, LATEST = 1, 3
_SECOND = Rules(reads_marks=False, finds_outline=False, knows_calendars=False, checks_rows=False)
_REVISIONS = {
    BENCHMARK: _SECOND._replace(follows_benchmark=True, finds_series=False, joins_times=False),
    2: _SECOND,
    LATEST: Rules(),
}


def rules_of(revision: int) -> Rules:
    if revision not in _REVISIONS:
        raise DataError(f"This version has no revision {revision} of its reader. Upgrade DistDF.")
    return _REVISIONS[revision]

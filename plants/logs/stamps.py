"""Turn dates and clock stamps into seconds."""

from __future__ import annotations

import re
from collections.abc import Sequence
from datetime import datetime

import numpy as np

from blocks.checks import Array
from plants.logs.parts import Source

DAY = 86400
DATE = (
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    r"|\d\d?[- ][A-Za-z]{3,9}[- ]\d{2,4}|[A-Za-z]{3,9} \d\d?,? \d{4})"
)
_STAMP = re.compile(
    rf"\[?(?:(?P<date>{DATE})(?:[T_]|,? +|$)|(?P<days>\d+) days?,? )?"
    r"(?:(?P<first>\d+):(?P<second>[0-5]?\d)(?::(?P<third>[0-5]?\d|60))?(?:(?:[.,]|:(?=\d{3}))(?P<part>\d+))?"
    r"\s*(?:(?P<half>[AaPp])\.?\s?[Mm]\.?)?\s*(?:Z|UTC|GMT)?(?:(?P<sign>[+-])(?P<hours>\d\d):?(?P<minutes>\d\d)?)?)?\]?"
)
_DOTTED = re.compile(r" (\d\d?)\.(\d\d)\.(\d\d)$")  # A clock after a date, as Finland writes it.
_CTIME = re.compile(
    r"^[A-Z][a-z]{2} ([A-Z][a-z]{2}) +(\d\d?) ([\d:]{8}) (\d{4})$"
)  # Tue Mar  5 23:59:50 2024
_YEAR_FIRST = ["%Y %m %d", "%d %b %Y", "%d %B %Y", "%d %b %y", "%b %d %Y", "%B %d %Y"]
_ORDERS = {True: ["%d %m %Y", "%d %m %y"], False: ["%m %d %Y", "%m %d %y"]}


def _match(cell: str) -> re.Match[str] | None:
    match = _STAMP.fullmatch(cell)
    if not match and " " in cell:
        match = _STAMP.fullmatch(_CTIME.sub(r"\1 \2 \4 \3", _DOTTED.sub(r" \1:\2:\3", cell)))
    return match if match and (match["date"] or match["first"]) else None


def is_stamp(cell: str) -> bool:
    """Say whether a cell is a date, a clock time or both."""
    return _match(cell) is not None


def is_date(cell: str) -> bool:
    """Say whether a cell is a date with no time of day."""
    return re.fullmatch(DATE, cell) is not None


def read_stamps(
    cells: Sequence[str], lines: Sequence[int], source: Source, day_first: bool | None, unit: str | None
) -> Array:
    """Return the seconds since the first stamp, and NaN for an empty cell.

    `unit` says what the last field of a stamp such as 12:30 counts: "s" or "min".
    """
    rows = [i for i, cell in enumerate(cells) if cell]
    dates, clock = [], []
    for i in rows:
        match = _match(cells[i])
        if match is None:
            raise source.error(
                lines[i],
                f"{cells[i][:60]!r} is not a clock stamp like the rest of its column. Correct it, or give "
                f"lines=(first, last) if this {source.word} is not part of the table.",
            )
        dates.append(match["date"])
        clock.append(_seconds(match, lines[i], source, unit))
    seconds = np.array(clock)
    if any(dates):
        if not all(dates):
            i = rows[dates.index(None)]
            raise source.error(lines[i], f"{cells[i]!r} has no date, unlike the rest of its column.")
        seconds += _days(dates, [lines[i] for i in rows], seconds, source, day_first) * DAY
    else:
        # A clock starts again at midnight, and one that shows only minutes and seconds every hour.
        period = DAY if seconds.max() > 3600 else 3600
        seconds[1:] += period * np.cumsum(np.diff(seconds) < -0.75 * period)
    result = np.full(len(cells), np.nan)
    result[rows] = np.round(seconds - seconds[0], 9 if np.ptp(seconds) < DAY else 6)
    return result


def _seconds(match: re.Match[str], line: int, source: Source, unit: str | None) -> float:
    """Return a stamp's seconds since midnight, in UTC if it names its zone."""
    if not match["first"]:
        return 0.0
    hours, minutes, seconds = int(match["first"]), int(match["second"]), int(match["third"] or 0)
    if not (match["third"] or match["half"] or (match["date"] and not match["part"])):
        if match["part"] or unit == "s":
            hours, minutes, seconds = 0, hours, minutes
        elif unit != "min":
            raise source.error(
                line,
                f"{match[0]!r} could be minutes and seconds (give time_unit='s') or hours and minutes "
                "(time_unit='min').",
            )
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    hours += 24 * int(match["days"] or 0)
    zone = 60 * int(match["hours"] or 0) + int(match["minutes"] or 0)
    minutes += zone if match["sign"] == "-" else -zone
    return 3600 * hours + 60 * minutes + seconds + float(f"0.{match['part'] or 0}")


def _days(
    dates: list[str], lines: list[int], seconds: Array, source: Source, day_first: bool | None
) -> Array:
    """Return the days since the first date. The order of day and month is needed only if it matters."""
    distinct = list(dict.fromkeys(dates))
    if len(distinct) == 1:
        return np.zeros(len(dates))
    if day_first is None and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", distinct[0]):
        day_first = True
    readings, furthest = [], 0
    for form in _YEAR_FIRST + [
        f for first, forms in _ORDERS.items() if day_first in (None, first) for f in forms
    ]:
        days: dict[str, int] = {}
        try:
            for date in distinct:
                days[date] = datetime.strptime(re.sub(r"\W+", " ", date), form).toordinal()
        except ValueError:
            furthest = max(furthest, len(days))
        else:
            readings.append(np.array([days[date] - days[dates[0]] for date in dates], dtype=float))
    if not readings:
        date = distinct[furthest]
        raise source.error(
            lines[dates.index(date)], f"cannot read the date {date!r}. Write it as 2024-01-31."
        )
    if all(np.array_equal(reading, readings[0]) for reading in readings):
        return readings[0]
    # Read the wrong way round, a log that runs through midnight would jump by a month.
    unbroken = [reading for reading in readings if abs(np.diff(reading * DAY + seconds)).max() < DAY / 4]
    if unbroken:
        return unbroken[0]
    raise source.error(
        lines[dates.index(distinct[1])],
        f"{distinct[1]!r} could have the day or the month first. Give day_first=True or day_first=False.",
    )

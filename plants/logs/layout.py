"""Find the table among the rows of a file: its names, its units and its data."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass

from blocks.errors import DataError
from plants.logs.cells import UNIT, is_missing, is_value
from plants.logs.delimited import regroup
from plants.logs.parts import Row, Source
from plants.logs.timing import is_time_heading


@dataclass
class Layout:
    """A table's rows of data, with a name and a unit (possibly empty) for each column.

    `valued` has the positions of the columns that hold values rather than text or nothing.
    """

    names: list[str]
    units: list[str]
    rows: list[Row]
    valued: list[int]


def find_table(rows: list[Row], source: Source, header: int | None, markers: Collection[str]) -> Layout:
    """Return the table. `header` is the line of the names, 0 if there is none, or None to look for it."""
    named = next((row for row in rows if row.line == header and any(row.cells)), None)
    if header and named is None:
        raise source.error(header, f"there are no names here. Give header the number of their {source.word}.")
    rows = [row for row in rows if any(row.cells) and row.line > (header or 0)]
    body = [row for row in rows if not row.comment]
    valued = _valued_columns(body, markers)
    if not valued:
        raise DataError(f"{source.name} holds no rows of numbers. If it has, give separator= to divide them.")

    def tally(row: Row) -> tuple[int, int]:
        cells = [row.cells[i] for i in valued if i < len(row.cells) and not is_missing(row.cells[i], markers)]
        values = sum(map(is_value, cells))
        return values, len(cells) - values

    start, end = _extent(body, len(valued), tally)
    if header is None and _is_numbered_header(body[start:end], source):
        start += 1
    above = rows[: rows.index(body[start])]
    width = _usual_width(body[start:end])
    if end == len(body) > start + 2 and len(body[-1].cells) < min(valued[-1] + 1, len(body[-2].cells)):
        end -= 1
    data, left_out = body[start:end], body[end:]
    # A terminal that opens while the rig runs gets the end of a row first, and messages among the rest.
    broken = not above and len(data) > 10 and len(data[0].cells) <= valued[-1]
    left_out += data[:broken] + [row for row in data[broken:] if _is_message(row, valued, markers)]
    if lines := {row.line for row in left_out}:
        source.problems.append(f"left out {source.places(sorted(lines))}: not a whole row of numbers")
        data = [row for row in data if row.line not in lines]
    if blank := sorted(set(range(data[0].line, data[-1].line)) - {row.line for row in rows}):
        # In a single column, a blank row cannot be told from a missing value.
        (source.problems if width == 1 else source.notes).append(f"skipped the blank {source.places(blank)}")
    names: list[str] = []
    units: list[str] = []
    if named is not None:
        names = _fitted(named, data, width, valued, source) or _misfit(named, data, source)
        if above and not above[0].comment:
            units = above[0].cells
        if skipped := [row.line for row in above[1:] if not row.comment]:
            source.notes.append(f"skipped {source.places(skipped)}, between the header and the numbers")
    elif header is None:
        names, units = _find_names(above, data, width, valued, source)
    width = max(width, len(_trimmed(names)))
    _check_widths(data, width, valued, source)
    units = [unit.strip("()[] -") for unit in units]
    return Layout((names + [""] * width)[:width], (units + [""] * width)[:width], data, valued)


def _is_message(row: Row, valued: list[int], markers: Collection[str]) -> bool:
    """Say whether a row is a few words, too short for the table and with no digit."""
    if len(row.cells) > valued[-1] or re.search(r"\d", "".join(row.cells)):
        return False
    return not is_value(row.cells[0]) and not is_missing(row.cells[0], markers)


def _usual_width(rows: list[Row]) -> int:
    counts = Counter(len(row.cells) for row in rows)
    return max(counts, key=lambda width: (counts[width], width))


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=0)]


def _valued_columns(rows: list[Row], markers: Collection[str]) -> list[int]:
    """Return the columns that hold mostly values, judged on the later rows, which are past any title."""
    filled = [i for i, row in enumerate(rows[:1000]) if any(map(is_value, row.cells))]
    if not filled:
        return []
    later = rows[filled[len(filled) // 3] :]
    balance: dict[int, int] = {}
    for row in later[:: len(later) // 300 + 1]:
        if any(map(is_value, row.cells)):
            for i, cell in enumerate(row.cells):
                if not is_missing(cell, markers):
                    balance[i] = balance.get(i, 0) + (1 if is_value(cell) else -1)
    usual = _usual_width(later)
    return sorted(i for i, score in balance.items() if score >= 0 and i < usual)


def _extent(rows: list[Row], columns: int, tally: Callable[[Row], tuple[int, int]]) -> tuple[int, int]:
    """Return where the data start and end. A damaged row at either edge counts as data, to be reported."""
    sound = (i for i, (values, words) in enumerate(map(tally, rows)) if not words and values > columns / 2)
    start = next(sound, None)
    if start is None:
        start = next(i for i, row in enumerate(rows) if tally(row)[0])
    while start and not rows[start - 1].cells[0].endswith((":", "=")):
        values, words = tally(rows[start - 1])
        no_units = set(rows[start - 1].cells) - {""} == {"-"}
        if words > values or no_units or len(rows[start - 1].cells) == 1 < columns:
            break
        start -= 1
    end = len(rows)
    while end > start + 1 and (last := tally(rows[end - 1]))[1] and not last[0]:
        end -= 1
    return start, end


def _is_numbered_header(rows: list[Row], source: Source) -> bool:
    """Recognise the names 0, 1, 2 that a data frame writes for columns that have none."""
    first = rows[0].cells
    counting = [str(i) for i in range(len(first))]
    if len(rows) < 2 or len(first) < 2:
        return False
    if first[0] == "" and rows[1].cells[0] == "0":
        return first[1:] == counting[:-1]
    if first != counting or not all("." in cell for row in rows[1:20] for cell in row.cells):
        return False
    if rows[1].cells[0] != "0.0" and len(rows) > 5:
        line = rows[0].line
        raise source.error(line, f"these could be names (give header={line}) or numbers (header=False).")
    return rows[1].cells[0] == "0.0"


def _fitted(row: Row, data: list[Row], width: int, valued: list[int], source: Source) -> list[str] | None:
    """Return a row's cells if they can be the names of the columns."""
    cells = regroup(row.cells, width) if source.separator == " " else row.cells
    if len(cells) == width - 1 > 1 and is_count([r.cells[0] for r in data], start=1) and data[0].cells[-1]:
        cells = ["", *cells]  # R writes no name over its row numbers.
    if len(cells) == width + 1 and cells[-1].lower() == "comment":  # LabVIEW names it, used or not.
        return cells
    places = [i for i, cell in enumerate(data[0].cells) if cell]
    if source.separator == "\t" and len(cells) == len(places) <= valued[-1]:  # Two tabs line the numbers up.
        spaced = dict(zip(places, cells, strict=True))
        cells = [spaced.get(i, "") for i in range(width)]
    filled = sum(map(bool, cells))
    if len(cells) <= valued[-1]:
        return None
    if len(_trimmed(cells)) > width and not any(len(r.cells) == len(_trimmed(cells)) for r in data):
        return None
    return cells if filled > len(valued) / 2 or (filled and not cells[valued[0]]) else None


def _misfit(row: Row, data: list[Row], source: Source) -> list[str]:
    hint = " If its numbers have decimal commas, save it with semicolons." if source.separator == "," else ""
    raise source.error(
        row.line,
        f"there are {len(_trimmed(row.cells))} names, but {source.word} {data[0].line} has "
        f"{len(_trimmed(data[0].cells))} cells. Give header=False if this is no header, or separator= if the "
        f"cells are divided wrongly.{hint}",
    )


def _find_names(
    above: list[Row], data: list[Row], width: int, valued: list[int], source: Source
) -> tuple[list[str], list[str]]:
    """Return the names and the units from the rows above the data. Either may be empty."""
    plain = [row for row in above if not row.comment]
    for rows in (plain, above):
        fitting = [_fitted(row, data, width, valued, source) for row in rows[-2:]]
        if len(fitting) == 2 and fitting[0]:
            units = fitting[1] or rows[-1].cells
            known = sum(bool(UNIT.fullmatch(unit)) for unit in units)
            if 2 * known >= sum(map(bool, units)) or any(map(is_time_heading, fitting[0], units)):
                if len(units) >= len(valued):
                    return fitting[0], units
                source.notes.append(
                    f"the units on {source.word} {rows[-1].line} fit no columns and are ignored"
                )
                return fitting[0], []
        if fitting and fitting[-1]:
            return fitting[-1], []
    if plain and plain[-1].line == data[0].line - 1:
        cells = _trimmed(plain[-1].cells)
        if sum(map(bool, cells)) > 1 and not re.search("[:=]", cells[0]):
            _misfit(plain[-1], data, source)
        if source.separator == "," and width == 2 and all(row.cells[-1].isdigit() for row in data):
            raise source.error(
                data[0].line,
                f"{','.join(data[0].cells)!r} could be one number (give decimal=',') or two (header=False).",
            )
    return [], []


def _check_widths(data: list[Row], width: int, valued: list[int], source: Source) -> None:
    """Refuse a row with too many or too few cells, since nothing says which of them is out of place."""
    for row in data:
        if len(row.cells) <= valued[-1] or any(row.cells[width:]):
            raise source.error(
                row.line,
                f"there are {len(_trimmed(row.cells))} cells where the table has {width}. Correct it, or "
                f"give lines=(first, last) if this {source.word} is not part of the table.",
            )


def is_count(cells: list[str], start: int) -> bool:
    """Say whether the cells count the rows from `start`."""
    return all(cell == str(i) for i, cell in enumerate(cells, start))

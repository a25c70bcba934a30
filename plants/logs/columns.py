"""Read the columns of a table that has been found."""

from __future__ import annotations

import re
from collections.abc import Collection

from plants.logs.cells import decimal_marks, is_missing, is_value, read_numbers
from plants.logs.layout import Layout, is_count
from plants.logs.parts import Column, Source, split_unit
from plants.logs.stamps import is_date, is_stamp, read_stamps


def read_columns(
    table: Layout,
    source: Source,
    *,
    decimal: str | None,
    markers: Collection[str],
    day_first: bool | None,
    time_unit: str | None,
) -> list[Column]:
    """Return the columns, without nameless ones that are empty or only number the rows.

    A column with no name keeps an empty one.
    """
    lines = [row.line for row in table.rows]
    source.decimals = decimal_marks(
        cell for row in table.rows[:: len(lines) // 300 + 1] for cell in row.cells
    )
    columns: list[Column] = []
    dates = None
    for i, (name, unit) in enumerate(zip(table.names, table.units, strict=True)):
        cells = [row.cells[i] if i < len(row.cells) else "" for row in table.rows]
        name = " ".join(name.split())
        unit = unit or split_unit(name)[1]
        if not name and not any(cells):
            continue
        nameless = any(table.names) and re.fullmatch(r"|Unnamed: \d+", name)
        if nameless and not columns and (is_count(cells, 0) or is_count(cells, 1)):
            source.notes.append("the first column has no name and only numbers the rows: it is left out")
            continue
        present = (cell for cell in cells if not is_missing(cell, markers))
        first = next(present, "")
        if i not in table.valued and first and not all(map(is_value, (first, *present))):
            row = next(
                k for k, cell in enumerate(cells) if not is_value(cell) and not is_missing(cell, markers)
            )
            columns.append(
                Column(name, unit, None, example=f"{source.word} {lines[row]} has {cells[row][:60]!r}")
            )
        elif is_stamp(first):
            cells = ["" if is_missing(cell, markers) else cell for cell in cells]
            if all(is_date(cell) for cell in cells if cell):
                dates = cells
            elif dates and is_stamp(f"2000-01-01 {first}"):
                cells = [
                    f"{date} {cell}" if date and cell else "" for date, cell in zip(dates, cells, strict=True)
                ]
            last_field = {"mm:ss": "s", "hh:mm": "min"}.get(unit.lower(), time_unit)
            columns.append(Column(name, "s", read_stamps(cells, lines, source, day_first, last_field), True))
        else:
            values, typed = read_numbers(
                cells, lines, name or f"column {len(columns)}", source, decimal, markers
            )
            columns.append(Column(name, typed or unit, values))
    return columns

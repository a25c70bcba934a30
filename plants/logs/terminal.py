"""Undo what serial terminals and print statements put around the cells of a row.

Each function that takes `lines` changes them in place, and keeps their number.
"""

from __future__ import annotations

import re
from collections import Counter

from plants.logs.cells import UNIT, is_value
from plants.logs.parts import Source
from plants.logs.stamps import is_stamp

_NOISE = re.compile(rb"[\x00-\x08\x0e-\x1f]")
# The stamps of Arduino's monitor, PlatformIO, Tera Term, and CoolTerm before a list with commas.
_STAMPED = re.compile(r"\[?(\d[\d:.T /-]{6,30}\d)(?: -?> |\] |\t(?=[^\t,]*,[^\t]*$))(.*)")
_WRAPPED = re.compile(r'\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|"([^"]*)"|([^;]*);+)\s*')
_LABELLED = re.compile(
    r"\s*[:=]\s*(\d+:\d\d[\d:.]*|[+-]?\d[\d.]*(?:,\d+)?(?:e[+-]?\d+)?|(?:nan|inf|ovf|on|off|true|false)\b)",
    re.I,
)


def spread(lines: list[str]) -> list[str]:
    """Return up to 200 lines that are not blank, from all over the file."""
    lines = [line for line in lines if line]
    return [line[:5000] for line in lines[:: len(lines) // 200 + 1]]


def without_noise(data: bytes, source: Source) -> bytes:
    """Return a file with its first lines blank, if they hold the stray bytes of a board that starts up."""
    last = max((match.end() for match in _NOISE.finditer(data, 0, 1000)), default=0)
    end = data.find(b"\n", last)
    rest = data[end:].rstrip(b"\x00\x1a") if last and end >= 0 else b""
    if len(rest) <= end or not rest or _NOISE.search(rest):
        return data
    blank = data.count(b"\n", 0, end)
    source.problems.append(f"left out everything before line {blank + 2}, since it is not text")
    return b"\n" * blank + rest


def cut_stamps(lines: list[str]) -> dict[int, str]:
    """Cut off the '12:00:01.250 -> ' that a terminal puts first, and return the stamps by line."""
    found = [match for line in spread(lines) if (match := _STAMPED.match(line)) and is_stamp(match[1])]
    # After a tab, 1,5 is a number in a column of its own.
    if all("\t" in match[0][: match.start(2)] and is_value(match[2]) for match in found[len(found) // 2 :]):
        return {}
    stamps = {}
    for i, line in enumerate(lines):
        if (match := _STAMPED.match(line)) and is_stamp(match[1]):
            stamps[i + 1], lines[i] = match[1], match[2]
    return stamps


def unwrap(lines: list[str]) -> None:
    """Remove brackets or quotation marks around whole rows, or semicolons after rows that have no others."""

    def inside(line: str) -> str:
        match = _WRAPPED.fullmatch(line)
        return match[match.lastindex or 0] if match else line

    sample = spread(lines)
    lists = [text for line in sample if (text := inside(line)) != line and not is_value(text.strip('" '))]
    if len(lists) > len(sample) / 2:
        lines[:] = map(inside, lines)


def cut_labels(lines: list[str], source: Source) -> tuple[int, list[str]] | None:
    """Turn rows like 'heater: 40 %, T=21.5' into cells between tabs. Return their first line and names."""

    def parts(line: str) -> tuple[tuple[str, ...], list[str]]:
        pieces = _LABELLED.split(line.strip())
        return tuple(pieces[::2]), pieces[1::2]

    sample = spread(lines)
    patterns = Counter(parts(line)[0] for line in sample if line.lstrip()[:1].isalpha())
    repeated = {texts: count for texts, count in patterns.items() if len(texts) > 1 and count > 1}
    if sum(repeated.values()) <= len(sample) / 2:
        return None
    usual = max(repeated, key=repeated.__getitem__)
    rows = {i: values for i, (texts, values) in enumerate(map(parts, lines)) if texts == usual}
    if repeated[usual] < 0.7 * sum(repeated.values()):
        message = "the labels change from line to line. Print all the values of a sample on one line."
        raise source.error(min(rows) + 1, message)
    for i, values in rows.items():
        lines[i] = "\t".join(values)
    return min(rows) + 1, _names(usual)


def _names(texts: tuple[str, ...]) -> list[str]:
    """Return names with their units. Between two values stand the unit of one and the label of the next."""
    names, label = [], texts[0]
    for index, text in enumerate(texts[1:], 2):
        unit, *following = re.split(r"[,;|\t]", text, maxsplit=1)
        if not following and index < len(texts):
            word, _, rest = text.strip().partition(" ")
            unit, following = (word, [rest]) if rest and UNIT.fullmatch(word) else ("", [text])
        names.append(f"{label} ({unit.strip()})" if unit.strip() else label)
        label = "".join(following).strip(",;|\t ")
    return names

"""Tables of text, for a terminal, HTML, Markdown and LaTeX. Every cell stays text in each."""

from __future__ import annotations

import html
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

#: What stands for a value that is undefined.
DASH = "–"

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "±": r"$\pm$",
    "−": "$-$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "∞": r"$\infty$",
    DASH: "--",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon"
_LATEX |= {
    letter: f"$\\{name}$"
    for letter, name in zip(
        "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ",
        f"{_GREEK} phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega".split(),
        strict=True,
    )
}


def _line(text: str) -> str:
    """Return text on one line, with no control characters."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]+", " ", text)


def _width(text: str) -> int:
    """Return the number of a terminal's columns that text takes."""
    if text.isascii():
        return len(text)
    return sum((unicodedata.east_asian_width(c) in "WF") + (not unicodedata.combining(c)) for c in text)


@dataclass(frozen=True)
class Table:
    """Headings and rows of text. The first `keys` columns name a row, and the rest are numbers."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    keys: int

    def _cells(self) -> list[list[str]]:
        return [[_line(cell) for cell in row] for row in (self.headings, *self.rows)]

    def text(self, room: int) -> str:
        """Return aligned columns, in several parts if they are wider than `room`."""
        columns = []
        for i, cells in enumerate(zip(*self._cells(), strict=True)):
            width = max(map(_width, cells))
            pads = [" " * (width - _width(cell)) for cell in cells]
            columns.append([c + p if i < self.keys else p + c for c, p in zip(cells, pads, strict=True)])
        parts = [columns[: self.keys + 1]]
        for column in columns[self.keys + 1 :]:
            if sum(_width(other[0]) + 2 for other in parts[-1]) + _width(column[0]) > room:
                parts.append(columns[: self.keys])
            parts[-1].append(column)
        return "\n\n".join("\n".join(map("  ".join, zip(*part, strict=True))) for part in parts)

    def html(self) -> str:
        """Return a table element. Its classes keep a notebook from typesetting between dollar signs."""

        def row(cells: list[str], tag: str) -> str:
            sides = ["left"] * self.keys + ["right"] * (len(cells) - self.keys)
            pairs = zip(sides, map(html.escape, cells), strict=True)
            return "<tr>" + "".join(f'<{tag} style="text-align:{s}">{c}</{tag}>' for s, c in pairs) + "</tr>"

        head, *body = self._cells()
        lines = [f"<thead>{row(head, 'th')}</thead>", "<tbody>", *(row(cells, "td") for cells in body)]
        return "\n".join(['<table class="tex2jax_ignore mathjax_ignore">', *lines, "</tbody></table>"])

    def markdown(self) -> str:
        """Return a GitHub table."""
        head, *body = [[re.sub(r"[\\`*_\[\]<>|$~&]", r"\\\g<0>", c) for c in row] for row in self._cells()]
        rule = [":--"] * self.keys + ["--:"] * (len(head) - self.keys)
        return "\n".join(f"| {' | '.join(row)} |" for row in (head, rule, *body))

    def latex(self) -> str:
        """Return a tabular environment that needs no package."""
        head, *body = [
            " & ".join("".join(_LATEX.get(sign, sign) for sign in cell) for cell in row) + r" \\"
            for row in self._cells()
        ]
        layout = "l" * self.keys + "r" * (len(self.headings) - self.keys)
        lines = [rf"\begin{{tabular}}{{{layout}}}", r"\hline", head, r"\hline", *body, r"\hline"]
        return "\n".join([*lines, r"\end{tabular}"])

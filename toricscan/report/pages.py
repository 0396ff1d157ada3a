"""A report set by matplotlib: on A4 pages for a PDF, or on one long sheet for a PNG.

A PDF library would need a second one to keep the figures as vectors, and a third for the PNG.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import accumulate
from pathlib import Path

from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from toricscan.report.blocks import TEXT_WIDTH_IN, Block, Heading, Paragraph, Picture, Report, Table

_A4_IN = (8.27, 11.69)
_MARGIN_IN = (_A4_IN[0] - TEXT_WIDTH_IN) / 2
_COLUMN_GAP_IN = 0.18
_INK, _MUTED, _WARNING = "#1c2430", "#5b6675", "#9a5b00"
_PDF_DPI, _PNG_DPI, _MAX_PNG_PIXELS = 300, 200, 30_000


@dataclass(frozen=True)
class _Type:
    size_pt: float = 8.0
    colour: str = _INK
    weight: str = "normal"

    @property
    def line_in(self) -> float:
        return 1.45 * self.size_pt / 72

    def width_in(self, text: str) -> float:
        return self.size_pt * sum(_advance_in(character, self.weight) for character in text)


@dataclass(frozen=True)
class _Words:
    text: str
    x_in: float
    type: _Type
    align: str = "left"


@dataclass(frozen=True)
class _Strip:
    """A line or a picture, which no page break divides."""

    height_in: float
    words: Sequence[_Words] = field(default=())
    picture: Picture | None = None
    stays_with_next: bool = False
    # What a page must start with, if it starts with this strip.
    table_head: "_Strip | None" = None


def write_pdf(report: Report, path: Path) -> None:
    pages = _paginate(_strips(report), _A4_IN[1] - 2 * _MARGIN_IN)
    # Matplotlib hides a failed write behind an error of its own, so it is given no file.
    buffer = io.BytesIO()
    with PdfPages(buffer, metadata={"Title": report.title, "Creator": "toricscan"}) as pdf:
        for number, strips in enumerate(pages, 1):
            figure = _sheet(strips, _A4_IN[1])
            figure.text(0.5, 0.025, f"{number} / {len(pages)}", ha="center", color=_MUTED, size=7)
            pdf.savefig(figure, dpi=_PDF_DPI)
    path.write_bytes(buffer.getbuffer())


def write_png(report: Report, path: Path) -> None:
    strips = _strips(report)
    height_in = sum(strip.height_in for strip in strips) + 2 * _MARGIN_IN
    dpi = min(_PNG_DPI, _MAX_PNG_PIXELS // math.ceil(height_in))
    _sheet(strips, height_in).savefig(path, format="png", dpi=dpi)


def _strips(report: Report) -> list[_Strip]:
    strips = list(_lines(report.title, _Type(15, weight="bold")))
    for block in report.blocks:
        strips += [*_set(block), _Strip(0.07, stays_with_next=isinstance(block, Heading))]
    return strips


def _set(block: Block) -> Iterator[_Strip]:
    match block:
        case Heading(text):
            yield _Strip(0.3, [_Words(text, 0, _Type(11, weight="bold"))], stays_with_next=True)
        case Paragraph(text, is_warning):
            yield from _lines(text, _Type(colour=_WARNING if is_warning else _INK))
        case Table():
            yield from _number_rows(block) if block.of_numbers else _word_rows(block)
        case Picture():
            yield _Strip(block.height_in, picture=block, stays_with_next=True)
            yield from _lines(block.caption, _Type(7.5, _MUTED))
            yield _Strip(0.06)


def _lines(text: str, type_: _Type) -> Iterator[_Strip]:
    for line in _wrap(text, type_, TEXT_WIDTH_IN):
        yield _Strip(type_.line_in, [_Words(line, 0, type_)])


def _column_widths_in(table: Table, type_: _Type) -> list[float]:
    rows = [table.columns, *table.rows] if table.columns else table.rows
    return [max(map(type_.width_in, cells)) + _COLUMN_GAP_IN for cells in zip(*rows, strict=True)]


def _number_rows(table: Table) -> Iterator[_Strip]:
    """Stretched to the width of the text, in smaller type if need be: no figure is cut."""
    widths_in = _column_widths_in(table, _Type())
    scale = TEXT_WIDTH_IN / sum(widths_in)
    rights_in = [scale * right for right in accumulate(widths_in)]

    def row(cells: Sequence[str], colour: str) -> list[_Words]:
        type_ = _Type(_Type.size_pt * min(scale, 1), colour)
        return [_Words(c, x, type_, "right") for c, x in zip(cells, rights_in, strict=True)]

    yield (head := _Strip(_Type().line_in, row(table.columns, _MUTED), stays_with_next=True))
    for cells in table.rows:
        yield _Strip(_Type().line_in, row(cells, _INK), table_head=head)


def _word_rows(table: Table) -> Iterator[_Strip]:
    plain, muted = _Type(), _Type(colour=_MUTED)
    lefts_in = [0.0, *accumulate(_column_widths_in(table, plain)[:-1])]
    head = None
    if table.columns:
        heads = [_Words(c, x, muted) for c, x in zip(table.columns, lefts_in, strict=True)]
        yield (head := _Strip(plain.line_in, heads, stays_with_next=True))
    else:
        lefts_in[1] = max(lefts_in[1], 1.35)
    for *labels, value in table.rows:
        words = [_Words(c, x, muted) for c, x in zip(labels, lefts_in, strict=False)]
        for line in _wrap(value, plain, TEXT_WIDTH_IN - lefts_in[-1]):
            yield _Strip(
                plain.line_in, [*words, _Words(line, lefts_in[-1], plain)], table_head=head
            )
            words = []


def _wrap(text: str, type_: _Type, width_in: float) -> Iterator[str]:
    for paragraph in text.splitlines() or [""]:
        line, used_in = "", 0.0
        for word in re.findall(r"\S+\s*", paragraph):
            # A word that is wider than the line is broken anywhere.
            for piece in [word] if type_.width_in(word) <= width_in else word:
                if used_in + type_.width_in(piece.rstrip()) > width_in:
                    yield line
                    line, used_in = "", 0.0
                line, used_in = line + piece, used_in + type_.width_in(piece)
        yield line


@cache
def _advance_in(character: str, weight: str) -> float:
    """At a size of one point. Between two bars, a space has a width too."""
    font = FontProperties(size=72, weight=weight)
    with_it, without = (
        text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
        for text in (f"|{character if character.isprintable() else ' '}|", "||")
    )
    return (with_it - without) / 72**2


def _paginate(strips: Sequence[_Strip], room_in: float) -> list[list[_Strip]]:
    pages: list[list[_Strip]] = [[]]
    group: list[_Strip] = []
    for strip in strips:
        group.append(strip)
        if not strip.stays_with_next:
            if sum(one.height_in for one in (*pages[-1], *group)) > room_in:
                if not any(one.words or one.picture for one in group):
                    group = []
                    continue
                pages.append([group[0].table_head] if group[0].table_head else [])
            pages[-1] += group
            group = []
    return pages


def _sheet(strips: Sequence[_Strip], height_in: float) -> Figure:
    figure = Figure((_A4_IN[0], height_in), layout="constrained")
    figure.get_layout_engine().set(hspace=0, wspace=0)  # type: ignore[call-arg, union-attr]
    # The grid's rows alternate between text and pictures, which lay themselves out.
    rows_in, pictures, top_in = [_MARGIN_IN], [], _MARGIN_IN
    for strip in strips:
        top_in += strip.height_in
        if strip.picture:
            pictures.append(strip.picture)
            rows_in += [strip.height_in, 0.0]
        else:
            rows_in[-1] += strip.height_in
        for words in strip.words:
            figure.text(
                (_MARGIN_IN + words.x_in) / _A4_IN[0],
                1 - (top_in - 0.3 * words.type.line_in) / height_in,
                "".join(c if c.isprintable() else " " for c in words.text),
                size=words.type.size_pt,
                color=words.type.colour,
                weight=words.type.weight,
                ha=words.align,
                parse_math=False,
            )
    rows_in[-1] += height_in - top_in
    columns_in = [_MARGIN_IN, TEXT_WIDTH_IN, _MARGIN_IN]
    grid = figure.add_gridspec(len(rows_in), 3, height_ratios=rows_in, width_ratios=columns_in)
    for index, picture in enumerate(pictures):
        picture.draw(figure.add_subfigure(grid[2 * index + 1, 1], facecolor="none"))
    return figure

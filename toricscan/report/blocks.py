"""The parts that a report is made of, whatever its format. Every string is plain text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from matplotlib.figure import FigureBase

TEXT_WIDTH_IN = 7.1


@dataclass(frozen=True)
class Heading:
    text: str


@dataclass(frozen=True)
class Paragraph:
    text: str
    is_warning: bool = False


@dataclass(frozen=True)
class Table:
    """With no `columns`, each row is a label and its value. The last column of words may wrap."""

    rows: Sequence[Sequence[str]]
    columns: Sequence[str] = ()
    of_numbers: bool = False


@dataclass(frozen=True)
class Picture:
    draw: Callable[[FigureBase], None]
    height_in: float
    caption: str


Block = Heading | Paragraph | Table | Picture


@dataclass(frozen=True)
class Report:
    title: str
    blocks: Sequence[Block]

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(b.text for b in self.blocks if isinstance(b, Paragraph) and b.is_warning)

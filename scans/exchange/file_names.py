"""Which file of a folder belongs to which point: by a table's names, or by natural order."""

import os
import re
import unicodedata
from collections import Counter, defaultdict
from itertools import pairwise, takewhile
from pathlib import Path

from scans.exchange.errors import ExchangeError
from scans.exchange.touchstone import TOUCHSTONE_SUFFIX
from scans.text import WHOLE_NUMBER, natural_key, some

MAX_FOLDER_ENTRIES = 4_000_000

_TEXT = re.compile(r"\.(?:[ct]sv|txt|dat|prn)$", re.IGNORECASE)
_SUFFIXES = (
    TOUCHSTONE_SUFFIX,
    *(re.compile(rf"\.{end}$", re.IGNORECASE) for end in ("ci?ti", "[ct]sv", "dat", "prn", "txt")),
)
SWEEP_SUFFIX = re.compile("|".join(suffix.pattern for suffix in _SUFFIXES), re.IGNORECASE)
_NUMBERS = re.compile(r"[-+]*\d+([.,p]\d+)?")
# A minus sign, unlike a hyphen, has no digit before it.
_SIGNED_NUMBER = re.compile(r"((?:(?<![^\W_])-)?\d+(?:\.\d+)?)")


def sweep_file_names(folder: Path) -> list[str]:
    """The files in and below `folder` that may hold sweeps, with forward slashes; none hidden."""
    names: list[str] = []
    entries = 0
    for parent, folders, files in os.walk(folder):
        folders[:] = [name for name in folders if not name.startswith((".", "__MACOSX"))]
        entries += len(folders) + len(files)
        if entries > MAX_FOLDER_ENTRIES:
            raise ExchangeError(f"{folder} is past the limit of {MAX_FOLDER_ENTRIES:,} files.")
        prefix = "".join(f"{part}/" for part in Path(parent).relative_to(folder).parts)
        names += [prefix + n for n in files if SWEEP_SUFFIX.search(n) and n[0] != "."]
    return names


def kinds_of_file(folder: Path, names: list[str]) -> list[list[str]]:
    """The names by their format, the likeliest to be the scan's first: the most, or the surest."""
    kinds = [[n for n in names if suffix.search(n)] for suffix in _SUFFIXES]
    if not names:
        raise ExchangeError(
            f"{folder} holds no Touchstone files (.s2p or .ts), CITIfiles (.cti) or tables (.csv); "
            "check the name."
        )
    most = max(map(len, kinds))
    return sorted(filter(None, kinds), key=lambda kind: 2 * len(kind) < most)


def named_alone(names: list[str]) -> list[str]:
    """The tables at the top of the folder that are not one of a numbered series."""
    tables = {n: _NUMBERS.sub("#", _fold(n)) for n in names if "/" not in n and _TEXT.search(n)}
    counts = Counter(tables.values())
    alone = [name for name, pattern in tables.items() if counts[pattern] < 3]
    return sorted(alone, key=lambda name: ("pos" not in name.lower(), name))


def numbers_run_tube_first(names: list[str], shape: tuple[int, int]) -> bool:
    """Whether two numbers in the names count the plan's rings first, and then its azimuths."""
    columns = zip(*(WHOLE_NUMBER.findall(_stem(name)) for name in names), strict=False)
    counts = tuple(count for column in columns if (count := len(set(column))) > 1)
    return counts == shape[::-1] != shape


def match_names(listed: list[str], present: list[str]) -> list[str | None]:
    """The file that each listed name stands for, or None.

    Letter case, the form of accents, the kind of slash and a missing extension are forgiven, and
    so are leading folders that all the names share: they tell where the files once lay.
    """
    exact = set(present)
    if exact.issuperset(listed):
        return list(listed)
    alike = defaultdict(set)
    for name in present:
        for spelling in (name, SWEEP_SUFFIX.sub("", name)):
            alike[_fold(spelling)].add(name)

    def find(name: str) -> str | None:
        candidates = {name} if name in exact else alike.get(_fold(name), set())
        return next(iter(candidates)) if len(candidates) == 1 else None

    paths = [[p for p in re.split(r"[/\\]", name) if p not in ("", ".")] for name in listed]
    levels = zip(*(parts[:-1] for parts in paths), strict=False)
    shared = len(list(takewhile(lambda level: len(set(level)) == 1, levels)))
    attempts = [[find("/".join(parts[skip:])) for parts in paths] for skip in range(shared + 1)]
    return min(attempts, key=lambda found: found.count(None))


def natural_order(
    folder: Path, names: list[str], points: int, owner: str
) -> tuple[list[str], list[str]]:
    """The names with their numbers in order, p2 before p10, and any warnings."""
    if len({"/" in name for name in names}) > 1:  # subfolders beside the files hold other things
        names = [name for name in names if "/" not in name]
    patterns = {name: WHOLE_NUMBER.sub("#", _stem(name)) for name in names}
    usual = Counter(patterns.values()).most_common(1)[0][0]
    odd = [name for name in sorted(names) if patterns[name] != usual]
    gaps = _gaps([name for name in names if patterns[name] == usual])
    is_touchstone = TOUCHSTONE_SUFFIX.search(names[0])
    if len(names) != points or (odd and gaps):
        raise ExchangeError(
            f"{folder} holds {len(names):,} {'Touchstone ' if is_touchstone else ''}files, and "
            f"{owner} has {points:,} points"
            + (f"; missing from the numbering: {some(gaps)}" if gaps else "")
            + (f"; named unlike the rest: {some(odd)}" if odd else "")
            + ". Put that right, or give a table with `--positions`."
        )
    ordered, signed = (
        sorted(names, key=lambda name: natural_key(_stem(name), numbers))
        for numbers in (WHOLE_NUMBER, _SIGNED_NUMBER)
    )
    if ordered != signed or len({natural_key(_stem(n)) for n in names}) < len(names):
        raise ExchangeError(
            f"The order of the files in {folder} is ambiguous: their names repeat a number, or "
            "seem to hold signs or decimals. Give a table with `--positions`."
        )
    warnings = [f"Check the order: {some(odd)} are named unlike the other files."] if odd else []
    return ordered, warnings


def _fold(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold()


def _stem(name: str) -> str:
    return _fold(SWEEP_SUFFIX.sub("", name))


def _gaps(names: list[str]) -> list[str]:
    """The names that are absent from a numbering which is otherwise nearly whole."""
    parts = [WHOLE_NUMBER.split(SWEEP_SUFFIX.sub("", name)) for name in names]
    present = {tuple(map(int, split[1::2])) for split in parts}
    grid: list[tuple[int, ...]] = [()]
    for column in zip(*present, strict=False):
        values = sorted(set(column))
        step = min((b - a for a, b in pairwise(values)), default=1)
        if len(grid) * (values[-1] - values[0]) // step > 2 * len(names):
            return []
        grid = [(*known, n) for known in grid for n in range(values[0], values[-1] + 1, step)]
    model = min(parts, key=lambda split: len("".join(split)))
    absent = []
    for numbers in grid:
        if numbers not in present:
            split = list(model)
            split[1::2] = [f"{n:0{len(m)}}" for n, m in zip(numbers, model[1::2], strict=False)]
            absent.append("".join(split) + Path(names[0]).suffix)
    return absent

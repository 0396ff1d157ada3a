"""Fill a scan file by plain writes at known offsets."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from scans.conventions import IndexArray
from scans.errors import ScanFileError
from scans.storage.clock import ScanClock
from scans.storage.control import ScanControl
from scans.storage.layout import (
    DOUBTFUL,
    EVENT,
    MEASURED,
    NO_POINT,
    PENDING,
    checksums,
    find_extents,
    open_hdf5,
)
from scans.storage.reader import Scan
from scans.storage.syncing import sync_to_disk


class SweepStore:
    """Row writes with no lock and no syncing, for a file that nobody else can see yet."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with open_hdf5(path) as file:
            try:
                self._extents = find_extents(file)
            except (KeyError, ValueError) as cause:
                raise ScanFileError(f"{path} is damaged: {cause}.") from cause
        try:
            self._file = path.open("r+b", buffering=0)
        except OSError as cause:
            raise ScanFileError(f"Cannot write to {path}: {cause.strerror}.") from cause

    @property
    def path(self) -> Path:
        return self._path

    def write_block(self, first_point: int, sweeps: ArrayLike) -> int:
        """Store consecutive sweeps, and return how many they were."""
        count = self._put_sweeps("", first_point, sweeps)
        self._put("status", first_point, np.full(count, MEASURED))
        return count

    def put_rows(self, name: str, first_row: int, rows: ArrayLike) -> None:
        """Store rows of any growing dataset, as they are."""
        self._put(name, first_row, rows)

    def close(self) -> None:
        self._file.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _put_sweeps(self, group: str, row: int, sweeps: ArrayLike) -> int:
        block = np.ascontiguousarray(sweeps, "<c8")
        self._put(f"{group}s21", row, block)
        self._put(f"{group}checksum", row, checksums(block))
        return len(block)

    def _put(self, name: str, row: int, rows: ArrayLike) -> None:
        extent = self._extents[name]
        block = np.ascontiguousarray(rows, extent.dtype)
        # A write outside its dataset would land on other points' sweeps.
        if block.shape[1:] != extent.shape[1:] or not 0 <= row <= extent.shape[0] - len(block):
            raise ScanFileError(
                f"Data of shape {block.shape} at row {row} do not fit {name} {extent.shape}."
            )
        self._file.seek(extent.offset + row * math.prod(block.shape[1:]) * block.itemsize)
        remaining = block.reshape(-1).view(np.uint8).data
        while remaining:
            remaining = remaining[self._file.write(remaining) :]


class ScanWriter(SweepStore):
    """The one writer of a published scan. Its methods may be called from several threads.

    A record reaches the disk before the status byte that vouches for it is written, so no crash
    leaves a status ahead of its data. Every time that is stored must come from `clock`.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        try:
            self.control = ScanControl(path, self._file.fileno())
        except ScanFileError:
            super().close()
            raise
        self._mutex = threading.Lock()
        self._next_row = {group: self._rows_used(group) for group in ("references/", "events/")}
        times_s = [self._extents[name].read(path) for name in ("time_s", "references/time_s")]
        events = self._extents["events/records"].map(path)[: self._next_row["events/"]]
        self.clock = ScanClock(np.concatenate([*times_s, events["time_s"]]))

    @property
    def path(self) -> Path:
        """The scan's present name, which changes if someone renames the file or its folder."""
        return self.control.path

    def reader(self) -> Scan:
        """The scan, which stays readable through such a rename."""
        return _WritersScan(self)

    def write_sweep(
        self, point: int, sweep: ArrayLike, axes: Sequence[float], time_s: float
    ) -> None:
        """Store one point's sweep, with up to three read-back axis positions."""
        with self._record("", point):
            self._put_sweeps("", point, np.asarray(sweep)[None])
            self._put("time_s", point, [time_s])
            self._put("axes", point, [[*axes, *[np.nan] * (3 - len(axes))]])

    def mark_pending(self, point: int) -> None:
        """Withdraw a sweep, so that the point is measured again."""
        with self._mutex:
            self._put("status", point, [PENDING])

    def mark_doubtful(self, since_s: float) -> IndexArray:
        """Withdraw the sweeps and references after that time. Returns the points, oldest first."""
        with self._mutex:
            # The references go last: until then, they still show why.
            withdrawn = [self._withdraw(group, since_s) for group in ("", "references/")]
        return withdrawn[0]

    def doubtful_points(self) -> IndexArray:
        return np.flatnonzero(self._extents["status"].read(self.path) == DOUBTFUL)

    def replace_file(self, publish: Callable[[], object]) -> None:
        """Let `publish` put a file with the same datasets in this one's place."""
        with self._mutex:
            path = self.path
            self.control.follow(None)
            self._file.close()
            try:
                publish()
            finally:
                self._file = path.open("r+b", buffering=0)
                self.control.follow(self._file.fileno())

    def add_reference(self, point: int, sweep: ArrayLike, time_s: float) -> bool:
        """Append a sweep of the reference point. False when there is no slot left."""
        row = self._claim_row("references/")
        if row is None:
            return False
        with self._record("references/", row):
            self._put_sweeps("references/", row, np.asarray(sweep)[None])
            self._put("references/time_s", row, [time_s])
            self._put("references/point", row, [point])
        return True

    def add_event(self, kind: str, message: str, point: int | None = None) -> bool:
        """Append an event, cut to fit its slot. False when there is no slot left."""
        row = self._claim_row("events/")
        if row is None:
            return False
        where = NO_POINT if point is None else point
        record = (self.clock.now_s(), where, kind.encode(), message.encode(errors="replace"))
        with self._record("events/", row):
            self._put("events/records", row, np.array([record], EVENT))
        return True

    def close(self) -> None:
        if self._file.closed:
            return
        finished = False
        try:
            sync_to_disk(self._file.fileno())
            with suppress(OSError, ValueError):  # the file may have been deleted
                finished = bool((self._extents["status"].read(self.path) == MEASURED).all())
        finally:
            self.control.close(finished=finished)
            super().close()

    @contextmanager
    def _record(self, group: str, row: int) -> Iterator[None]:
        with self._mutex:
            try:
                yield
                sync_to_disk(self._file.fileno(), data_only=True)
                self._put(f"{group}status", row, [MEASURED])
            except OSError as cause:
                raise ScanFileError(
                    f"Cannot write to {self.path}: {cause.strerror}. The sweeps so far are safe; "
                    "put the disk right, then run `toricscan resume`."
                ) from cause

    def _withdraw(self, group: str, since_s: float) -> IndexArray:
        status, time_s = (self._extents[group + n].read(self.path) for n in ("status", "time_s"))
        rows = np.flatnonzero((status == MEASURED) & (time_s > since_s))
        status[rows] = DOUBTFUL
        self._put(f"{group}status", 0, status)
        sync_to_disk(self._file.fileno(), data_only=True)
        return rows[np.argsort(time_s[rows])]

    def _claim_row(self, group: str) -> int | None:
        with self._mutex:
            row = self._next_row[group]
            if row == self._extents[f"{group}status"].shape[0]:
                return None
            self._next_row[group] += 1
            return row

    def _rows_used(self, group: str) -> int:
        used = np.flatnonzero(self._extents[f"{group}status"].read(self.path))
        return int(used[-1]) + 1 if len(used) else 0


class _WritersScan(Scan):
    def __init__(self, writer: ScanWriter) -> None:
        self._writer = writer
        super().__init__(writer.path)

    def _present_path(self) -> Path:
        return self._writer.path

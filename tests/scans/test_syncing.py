import os
import sys
from types import SimpleNamespace

import pytest

from scans.storage import syncing


@pytest.mark.parametrize(("refused", "expected"), [(False, [51]), (True, [51, "fsync"])])
def test_macos_flushes_the_drive_or_else_does_what_it_can(refused, expected, monkeypatch):
    calls = []

    def fcntl(descriptor, command):
        calls.append(command)
        if refused:
            raise OSError

    monkeypatch.setattr(syncing, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=fcntl, F_FULLFSYNC=51))
    monkeypatch.setattr(os, "fsync", lambda _: calls.append("fsync"))

    syncing.sync_to_disk(7)

    assert calls == expected

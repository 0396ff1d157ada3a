"""What only Windows would show, as far as any system can show it."""

import queue
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from toricscan.cli import main, shutdown

CTRL_C, CLOSE = 0, 2


def test_patterns_are_left_for_the_command_to_expand(monkeypatch):
    given = {}
    monkeypatch.setattr(main, "app", lambda **options: given.update(options))
    for name in ("gc", "atexit", "sys"):
        monkeypatch.setattr(main, name, mock.Mock())

    main.main()

    assert given["windows_expand_args"] is False


def test_a_closing_console_waits_for_the_rig_to_stop(monkeypatch):
    stopped, signals = threading.Event(), queue.Queue()
    monkeypatch.setattr(signal, "raise_signal", signals.put)
    monkeypatch.setattr(shutdown, "_WINDOWS_GRACE_S", 60)

    assert not shutdown.on_console_event(stopped, CTRL_C)
    assert signals.empty()
    with ThreadPoolExecutor(1) as windows:
        handled = windows.submit(shutdown.on_console_event, stopped, CLOSE)
        assert signals.get(timeout=30) == signal.SIGINT
        with pytest.raises(TimeoutError):
            handled.result(0.1)
        stopped.set()
        assert handled.result(30)

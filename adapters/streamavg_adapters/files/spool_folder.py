"""The temporary folder that holds a source's parsed samples.

A process that is killed cannot remove its folder. So each folder is locked while it is in use, and whoever makes
a new one removes those whose lock is free. SQLite does the locking, as that works alike on all systems.
"""

import shutil
import sqlite3
import tempfile
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

from streamavg_adapters.tables.spool import Spool

_PREFIX = "streamavg-spool-"
_LOCK = "lock"
# This file is made once the lock is held, so that a folder which is just being made is left alone.
_IN_USE = "in-use"


class SpoolFolder:
    """A folder of spools, which only this user can read."""

    def __init__(self) -> None:
        _remove_abandoned()
        self._folder = tempfile.TemporaryDirectory(prefix=_PREFIX, ignore_cleanup_errors=True)
        self._path, self._numbers = Path(self._folder.name), count()
        self._lock = _connect(self._path)
        # Where the file system has no locks, the folder is never taken for abandoned.
        with suppress(sqlite3.Error):
            self._lock.execute("BEGIN EXCLUSIVE")
            (self._path / _IN_USE).touch()

    def new_spool(self) -> Spool:
        """Returns an empty spool in this folder."""
        return Spool(self._path / f"{next(self._numbers)}.spool")

    def remove(self) -> None:
        """Removes the folder with all its spools."""
        self._lock.close()
        self._folder.cleanup()


def _connect(folder: Path) -> sqlite3.Connection:
    return sqlite3.connect(folder / _LOCK, timeout=0, check_same_thread=False)


def _remove_abandoned() -> None:
    for folder in Path(tempfile.gettempdir()).glob(f"{_PREFIX}*"):
        # A folder that is locked, or that is another user's, raises one of these.
        with suppress(OSError, sqlite3.Error):
            if not folder.is_symlink() and (folder / _IN_USE).exists():
                with closing(_connect(folder)) as lock:
                    lock.execute("BEGIN EXCLUSIVE")
                shutil.rmtree(folder)

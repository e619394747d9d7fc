"""Where compiled kernels are kept, and when they are removed.

Each version of the engine has one folder, outside the package: pip would leave files inside it
behind, and they would keep an empty ``dtsurv`` importable.
"""

import os
import re
import time
from contextlib import suppress
from pathlib import Path

import numba

# Several are kept, so that environments with different versions do not evict each other.
MOST_FOLDERS = 8
DAYS_UNUSED = 30

_OWN_FOLDER = re.compile(r"engine-[0-9a-f]{32}")
_OWN_FILE = re.compile(r".+-[0-9a-f]{32}\.(nbi|\d+\.nbc)(\.tmp\.\w+)?")


def open_folder(key: str) -> Path | None:
    """Mark the folder of one version of the engine as in use, and prune the others.

    Parameters
    ----------
    key : str
        The 32 hexadecimal digits that identify that version.

    Returns
    -------
    Path or None
        The folder, which may not be writable. None if the user has no place for caches.
    """
    root = _root()
    if root is None:
        return None
    folder = root / f"engine-{key}"
    with suppress(OSError):  # a folder that cannot be written may still be read
        folder.mkdir(parents=True, exist_ok=True)
        os.utime(folder)
        _prune(root, keep=folder)
    return folder


def _root() -> Path | None:
    if chosen := getattr(numba.config, "CACHE_DIR", ""):  # NUMBA_CACHE_DIR
        return Path(chosen).absolute() / "dtsurv-kernels"
    import platformdirs

    root = platformdirs.user_cache_path("dtsurv", appauthor=False) / "kernels"
    return root if root.is_absolute() else None  # "~" stays as it is for a user with no home


def _prune(root: Path, keep: Path) -> None:
    last_used = {}
    for folder in root.iterdir():
        with suppress(OSError):  # another process may be pruning too
            if folder != keep and _is_own(folder):
                last_used[folder] = folder.stat().st_mtime
    expiry = time.time() - DAYS_UNUSED * 24 * 60 * 60
    newest_first = sorted(last_used, key=last_used.__getitem__, reverse=True)
    for place, folder in enumerate(newest_first, start=2):  # `keep` has the first place
        if place > MOST_FOLDERS or last_used[folder] < expiry:
            with suppress(OSError):
                _remove(folder)


def _is_own(folder: Path) -> bool:
    return bool(_OWN_FOLDER.fullmatch(folder.name)) and folder.is_dir() and not folder.is_symlink()


def _remove(folder: Path) -> None:
    """Delete the kernels in a folder, and the folder unless someone has put more in it."""
    before = folder.stat()
    for file in folder.iterdir():
        if _OWN_FILE.fullmatch(file.name):
            file.unlink(missing_ok=True)
    os.utime(folder, (before.st_atime, before.st_mtime))  # if it stays, it must not look used
    folder.rmdir()

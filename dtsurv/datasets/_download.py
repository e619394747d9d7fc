"""Download a file that may be at any of several addresses, and outlast a passing failure."""

from collections.abc import Callable, Sequence
from http import HTTPStatus
from pathlib import Path
from time import sleep
from typing import Any

_SECONDS_BEFORE_RETRIES = (1, 2, 4)
_LONGEST_PAUSE = 30
_BUSY = (HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_MANY_REQUESTS)
_ABSENT = (HTTPStatus.NOT_FOUND, HTTPStatus.GONE)


def download_any(urls: Sequence[str], target: Path, downloader: Callable[..., Any]) -> str:
    """Write the file to `target` from the first of `urls` that gives it, and return that address.

    If none does, raise the OSError that best explains why. Pooch's own retries would repeat a 404,
    and report only the last failure.
    """
    failures: dict[str, OSError] = {}
    for pause in (*_SECONDS_BEFORE_RETRIES, None):
        for url in urls:
            try:
                downloader(url, str(target), None)
                return url
            except OSError as error:
                failures[url] = error
                if (response := getattr(error, "response", None)) is not None:
                    response.close()  # pooch leaves it open
        urls = [url for url in urls if _may_pass(failures[url])]
        if not urls or pause is None:
            break
        sleep(max(pause, *(_pause_asked_for(failures[url]) for url in urls)))
    # The file is expected to be absent from all addresses but one, so absence explains least.
    raise min(failures.values(), key=lambda error: _status(error) in _ABSENT)


def _status(error: OSError) -> int | None:
    return getattr(getattr(error, "response", None), "status_code", None)


def _may_pass(error: OSError) -> bool:
    """Whether to try again: not after a refusal, a bad certificate or a full disk."""
    from requests import exceptions  # pooch depends on it

    if (status := _status(error)) is not None:
        return status in _BUSY or status >= HTTPStatus.INTERNAL_SERVER_ERROR
    broken = exceptions.ConnectionError, exceptions.Timeout, exceptions.ChunkedEncodingError
    return isinstance(error, broken) and not isinstance(error, exceptions.SSLError)


def _pause_asked_for(error: OSError) -> int:
    headers = getattr(getattr(error, "response", None), "headers", {})
    seconds = headers.get("Retry-After", "")
    return min(int(seconds), _LONGEST_PAUSE) if seconds.isdecimal() else 0

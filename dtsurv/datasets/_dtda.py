"""The data of the R package DTDA, which is under the GPL and so is fetched, not shipped."""

import hashlib
import importlib
import os
import tarfile
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._findings import warn
from ._download import download_any

_RELEASE = "DTDA_3.0.1"
_CRAN = "https://cran.r-project.org"
_CITATION = "Moreira, de Uña-Álvarez and Crujeiras, R package DTDA 3.0.1 (GPL-2), data set {}."


class Dataset(NamedTuple):
    """One of DTDA's files, and its names for x, u and v."""

    r_name: str
    sha256: str
    columns: tuple[str, str | None, str] = ("X", "U", "V")


DATASETS = {
    "acs": Dataset("ACS", "e16fd1e9bb69508e39fa78d3447d08a04c8ec0d89486adec79b2c747544eec3a"),
    "acs_reduced": Dataset(
        "ACSred", "58b1edfb9dd1f2940c5ce95d29713d34a8205a8f3dc9f8e90f8977584c26cb43"
    ),
    "aids_dt": Dataset(
        "AIDS.DT", "b0609e23cf7a6069456c553ae8fb860d0dc8a8c77974879c41bf9e0f2b8ef1a3"
    ),
    "aids_right": Dataset(
        "AIDS",
        "125403b931d94894f3904ea89fde430f93d2dd337644eceb8795c9added56c44",
        ("INDTime", None, "V"),
    ),
    "child_cancer": Dataset(
        "ChildCancer", "c4e2230bdd4cf41bbbe43d3aa88989c8556ccfbcaf916a9a310a4d0825732594"
    ),
    "equipment": Dataset(
        "EqSRounded", "a166c42b7afa593c9541f889be235c752f70fbe5d4ed3c8cb3032722fbe33ced"
    ),
    "parkinson_early": Dataset(
        "PDearly", "333efb8fd7b365a1f783e1e4c4856ed435fab49c6f3ba8d52b1bb5fe2a81002f"
    ),
    "parkinson_late": Dataset(
        "PDlate", "6fba3c26a225757439d3e28d7304fc451d6800a4027ff5e57f862c638e0815f8"
    ),
    "quasars": Dataset(
        "Quasars",
        "65933752d677e4340969a3f505186e2d0d69519b26f5734a70ec30cb2f539e15",
        ("y (adj lum)", "u (lower)", "v (upper)"),
    ),
}


def read(dataset: Dataset) -> pd.DataFrame:
    """The data set with plain dtypes, a fresh index, and ``x``, ``u`` and ``v`` first."""
    rdata = _require("rdata")
    raw = rdata.read_rda(_locate(dataset), default_encoding="utf-8")[dataset.r_name]
    raw = raw.rename(columns=str).reset_index(drop=True)
    frame = pd.DataFrame(index=raw.index)
    for name, source in zip("xuv", dataset.columns, strict=True):
        frame[name] = -np.inf if source is None else raw.pop(source).astype(float)
    for name, values in raw.items():
        is_text = not pd.api.types.is_numeric_dtype(values)
        frame[name] = values.astype(object).astype("category") if is_text else values.astype(float)
    frame.attrs["citation"] = _CITATION.format(dataset.r_name)
    return frame


def _require(package: str) -> Any:
    try:
        return importlib.import_module(package)
    except ImportError as error:
        raise ImportError(
            f"DTDA's data sets need the package {package}: pip install rdata pooch"
        ) from error


def _is_intact(content: bytes, dataset: Dataset) -> bool:
    return hashlib.sha256(content).hexdigest() == dataset.sha256


def _locate(dataset: Dataset) -> Path:
    file_name = f"{dataset.r_name}.rda"
    if folder := os.environ.get("DTSURV_DATA"):
        path = Path(folder).expanduser() / file_name
        if not path.is_file():
            raise FileNotFoundError(
                f"DTSURV_DATA is set, but {path} does not exist. Point it at the data folder of "
                "DTDA's source package, or unset it to download the data."
            )
        if not _is_intact(path.read_bytes(), dataset):
            warn("altered_data_file", f"{path} differs from the file in {_RELEASE}.")
        return path
    root = os.environ.get("DTSURV_CACHE") or _require("pooch").os_cache("dtsurv")
    path = Path(root).expanduser() / _RELEASE / file_name
    if not (path.is_file() and _is_intact(path.read_bytes(), dataset)):
        _fill_cache(path.parent)
    return path


def _fill_cache(cache: Path) -> None:
    cache.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=cache) as scratch:
        archive, url = _download(Path(scratch))
        for dataset in DATASETS.values():
            file_name = f"{dataset.r_name}.rda"
            content = _member(archive, f"DTDA/data/{file_name}")
            if not _is_intact(content, dataset):
                raise OSError(
                    f"{file_name} in {url} is absent or does not have the expected SHA-256 hash, "
                    "so it was not kept. Try another mirror in DTSURV_CRAN_MIRROR."
                )
            # Moved into place whole, so that another process never reads half a file.
            (Path(scratch) / file_name).write_bytes(content)
            (Path(scratch) / file_name).replace(cache / file_name)


def _member(archive: Path, name: str) -> bytes:
    try:
        with tarfile.open(archive) as tar:
            file = tar.extractfile(name)
            return b"" if file is None else file.read()
    except (KeyError, EOFError, tarfile.TarError):
        return b""


def _download(folder: Path) -> tuple[Path, str]:
    downloader = _require("pooch").HTTPDownloader(timeout=(10, 30))  # to connect, and to read
    mirror = (os.environ.get("DTSURV_CRAN_MIRROR") or _CRAN).rstrip("/")
    places = ("src/contrib", "src/contrib/Archive/DTDA")  # CRAN moves superseded releases
    urls = [f"{mirror}/{place}/{_RELEASE}.tar.gz" for place in places]
    archive = folder / "source.tar.gz"
    try:
        return archive, download_any(urls, archive, downloader)
    except OSError as error:
        raise OSError(
            f"could not download {_RELEASE}.tar.gz: {error}. Try again later, or fetch it by other "
            "means, unpack it, and set DTSURV_DATA to its data folder."
        ) from error

import os

import matplotlib
import pytest

import dtsurv

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


@pytest.fixture
def aids():
    return dtsurv.datasets.load("aids")


@pytest.fixture
def dtda():
    """Loads DTDA's data sets from a local folder; the tests never download them."""
    if not os.environ.get("DTSURV_DATA"):
        reason = "set DTSURV_DATA to the folder of DTDA's .rda files to run this test"
        (pytest.fail if os.environ.get("DTSURV_REQUIRE_DATA") else pytest.skip)(reason)
    return dtsurv.datasets.load

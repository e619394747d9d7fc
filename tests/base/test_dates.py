import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError

CASES = pd.DataFrame(
    {
        "born": ["2000-01-01", "2000-03-01", None],
        "seen": ["2000-03-01", "2000-12-31", "2000-06-01"],
    },
    index=list("abc"),
)
EXPECTED = [[60, 60, 365], [305, 0, 305], [np.nan] * 3]  # 2000 is a leap year


def convert(data=CASES, **options):
    defaults = {"origin": "born", "event": "seen", "start": "2000-03-01", "end": "2000-12-31"}
    return dtsurv.interval_sampling(data, **{**defaults, **options})[["x", "u", "v"]]


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame,
        lambda frame: frame.apply(pd.to_datetime),
        lambda frame: frame.apply(lambda c: pd.to_datetime(c).dt.date),
        lambda frame: frame.apply(lambda c: pd.to_datetime(c).dt.tz_localize("Europe/Lisbon")),
        lambda frame: frame.apply(pd.to_datetime).astype("date32[pyarrow]"),
        lambda frame: pl.from_pandas(frame.apply(pd.to_datetime)).cast(pl.Date),
    ],
)
def test_first_and_last_day_count(change):
    assert_allclose(convert(change(CASES)), EXPECTED)
    assert list(CASES.columns) == ["born", "seen"]


def test_the_whole_of_the_last_day_counts():
    times = convert(CASES.assign(seen="2000-12-31 18:00"), end=datetime.date(2000, 12, 31))
    assert (times.x["b"], round(times.v["b"], 6)) == (305.75, 306)
    with pytest.raises(DataError, match="not between start and end"):
        convert(CASES.assign(seen=["2000-12-31 18:00", "2001-01-01 00:00", None]))


def test_units_and_limits_by_row():
    data = CASES.assign(opened="2000-03-01")
    assert_allclose(convert(data, start="opened", unit="years"), np.divide(EXPECTED, 365.25))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"end": "2000"}, "not a full date"),
        ({"end": 2000}, "not a full date"),
        ({"end": "2000-02-30"}, "not a full date"),
        ({"data": CASES.assign(born="01/02/2000")}, r"'born'.*3 rows.*01/02/2000"),
        ({"end": "2000-12-30"}, r"1 row \(label 'b'\)"),
        ({"start": "2001-01-01"}, "start is after end"),
        ({"origin": "birth"}, "no column"),
        ({"data": CASES.assign(v=1)}, "already have 'v'"),
        ({"data": CASES.assign(born=["2000-01-01 00:00Z", "2000-01-01", None])}, "time zones"),
    ],
)
def test_bad_dates(options, message):
    with pytest.raises(DataError, match=message):
        convert(**options)


def test_an_event_before_its_origin_warns():
    with pytest.warns(dtsurv.DataWarning, match="label 'a'"):
        assert convert(CASES.assign(born="2000-04-01")).x["a"] == -31

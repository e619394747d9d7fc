import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow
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


@pytest.mark.parametrize(
    "form",
    [
        *("%Y/%m/%d", "%Y.%m.%d", "%Y%m%d", " %Y-%m-%d ", "%Y-%m-%dT00:00:00", "%Y %b %d"),
        *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%b %d, %Y", "%A, %B %dth, %Y", "%d\xa0%B\xa0%Y"),
        *("%d/%m/%Y", "%d.%m.%Y", "%d-%m-%Y", "%m/%d/%Y", "%m/%d/%Y 12:00 AM", "%d/%m/%Y 00:00"),
    ],
)
def test_dates_as_people_type_them(form):
    days = pd.DataFrame({"born": pd.date_range("1999-01-01", periods=60, freq="5D")})
    days["seen"] = pd.date_range("2000-03-20", periods=60, freq="3D")
    typed = days.map(lambda day: day.strftime(form))
    limits = {"start": "1 Mar 2000", "end": "Dec 31, 2000"}
    pd.testing.assert_frame_equal(convert(typed, **limits), convert(days))


@pytest.mark.parametrize(("dayfirst", "days"), [(True, 29), (False, 59)])
def test_an_open_order_is_settled_by_dayfirst(dayfirst, days):
    assert convert(CASES.assign(born="1/2/2000"), dayfirst=dayfirst).x["a"] == days


@pytest.mark.parametrize("foreign", [pl.from_pandas, pyarrow.Table.from_pandas])
def test_time_zones_are_kept_from_other_libraries(foreign):
    cases = pd.DataFrame({"born": ["1995-04-02"], "seen": ["2001-02-03"]})
    tokyo = cases.apply(lambda column: pd.to_datetime(column).dt.tz_localize("Asia/Tokyo"))
    times = convert(foreign(tokyo), start="1999-01-01", end="2003-12-31")
    assert times.to_numpy().tolist() == [[2134, 1370, 3195]]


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
        ({"end": "2000-02-30"}, "not a full date"),
        ({"data": CASES.assign(born="01/02/2000")}, r"'born'.*3 rows.*01/02/2000.*dayfirst="),
        ({"start": "01/03/2000"}, "start leaves open.*dayfirst="),
        ({"data": CASES.assign(born=["25/01/2000", "01/25/2000", None])}, "'a'.*'b'.*one order"),
        ({"data": CASES.assign(born="25/01/2000"), "dayfirst": False}, "dayfirst=False"),
        ({"data": CASES.assign(born="25/01/99")}, "four digits"),
        ({"data": CASES.assign(born="Jan 2000")}, "holds year-months.*holds full dates"),
        ({"data": CASES.assign(born="2000/25/01")}, "not a full date"),
        ({"data": CASES.assign(born=[36526, 36586.5, None])}, "serial numbers.*1899-12-30"),
        ({"data": CASES.assign(born="36526")}, "serial numbers"),
        ({"data": CASES.assign(born=[datetime.date(2000, 1, 2), "25/01/2000", None])}, "swapped"),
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


def test_dates_beyond_the_range_of_nanoseconds():
    cases = pd.DataFrame({"born": ["1650-01-01"], "died": ["1700-01-01"]})
    dates = {"origin": "born", "event": "died", "start": "1690-01-01", "end": "9999-12-31"}
    times = dtsurv.interval_sampling(cases, **dates)
    assert times.x[0] == 18262
    assert times.v[0] == (datetime.date.max - datetime.date(1650, 1, 1)).days


def test_dates_that_were_read_as_numbers():
    cases = pd.DataFrame({"born": [19990105]})
    dates = {"origin": "born", "event": "born", "start": "1999-01-01", "end": "1999-12-31"}
    with pytest.raises(dtsurv.DataError, match="These are numbers"):
        dtsurv.interval_sampling(cases, **dates)
    assert dtsurv.interval_sampling(cases.astype("Int64").astype("string"), **dates).u[0] == -4


@pytest.mark.parametrize(
    ("end", "days"), [("2005", 365), ("2005-02", 59), ("2005-02-03", 34), ("2005-02-03T00", 34)]
)
def test_the_unit_of_a_datetime64_counts(end, days):
    cases = pd.DataFrame({"born": ["2004-12-31"], "died": ["2005-01-01"]})
    end = np.datetime64(end)
    for given in (end, [end], np.array([end]), pd.Series([end], dtype=object)):
        made = dtsurv.interval_sampling(
            cases, origin="born", event="died", start=np.datetime64("2005"), end=given
        )
        assert made[["x", "u", "v"]].to_numpy().tolist() == [[1, 1, days]]


def test_years_in_numpy_are_years():
    cases = {"born": np.array(["1910"], "M8[Y]"), "died": np.array(["1994"], "M8[Y]")}
    made = dtsurv.interval_sampling(cases, origin="born", event="died", start=1988, end=2005)
    assert made[["x", "u", "v"]].to_numpy().tolist() == [[84, 78, 95]]


@pytest.mark.parametrize(("day", "hours_in_day"), [("2021-10-31", 25), ("2021-03-28", 23)])
def test_short_units_count_elapsed_time_when_the_clocks_change(day, hours_in_day):
    called = pd.Series([pd.Timestamp(f"{day} 00:50", tz="UTC")]).dt.tz_convert("Europe/Berlin")
    cases = pd.DataFrame({"called": called, "came": called + np.timedelta64(20, "m")})
    options = {"origin": "called", "event": "came", "start": day, "end": day}
    for data in (cases, cases.assign(called=called.dt.tz_convert("UTC"))):
        made = dtsurv.interval_sampling(data, unit="minutes", **options)
        assert made.x[0] == 20
        assert made.v[0] - made.u[0] == pytest.approx(60 * hours_in_day)
    with pytest.raises(dtsurv.DataError, match="start is a time .* twice or never"):
        dtsurv.interval_sampling(cases, unit="hours", **options | {"start": f"{day} 02:30"})

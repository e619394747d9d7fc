"""Every option that is a time may be a timedelta, if the data are."""

import datetime

import numpy as np
import pandas as pd
import pytest

import dtsurv

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
BOTH, ENTRY = {"u": "u", "v": "v"}, {"u": "u"}
SPELLINGS = [
    lambda weeks: pd.Timedelta(7 * weeks, "D"),
    lambda weeks: datetime.timedelta(weeks=weeks),
    lambda weeks: np.timedelta64(7 * weeks, "D").astype("m8[ns]"),
]


def fitted(model, data, **options):
    unit = {"unit": "weeks"} if data.x.dtype.kind == "m" else {}
    return model.from_formula("x ~ 1", data, **unit, **options)


def curve(model, data, **options):
    return fitted(model, data, **options).fit().cdf([20, 40])


def npmle(data):
    return fitted(dtsurv.DoubleTruncNPMLE, data, **BOTH).fit()


CALLS = {
    "given": lambda d, t: curve(dtsurv.ProductLimit, d, given=t(10), **ENTRY),
    "given, two ends": lambda d, t: curve(dtsurv.TurnbullNPMLE, d, given=(t(10), t(60)), **BOTH),
    "within": lambda d, t: curve(dtsurv.DoubleTruncNPMLE, d, within=(None, t(60)), **BOTH),
    "support of x": lambda d, t: curve(
        dtsurv.DoubleTruncParametric, d, family="sef2", support=[t(0), t(100)], **BOTH
    ),
    "support of u": lambda d, t: curve(
        dtsurv.DoubleTruncSemiparametric, d, support=(t(-54), t(48)), **BOTH
    ),
    "support of a test": lambda d, t: (
        fitted(dtsurv.DistributionGOF, d, family="sef1", support=(t(0), t(100)), **BOTH).support
    ),
    "origin": lambda d, t: curve(dtsurv.LengthBiasedNPMLE, d, origin=t(-60), **ENTRY),
    "origin of a test": lambda d, t: (
        fitted(dtsurv.UniformTruncationTest, d, origin=t(-60), **ENTRY).origin
    ),
    "bandwidth": lambda d, t: npmle(d).density([30], bandwidth=t(9), bounds=(t(0), t(95))).estimate,
    "of a covariate": lambda d, t: npmle(d).smooth(d.v, [t(30)], bandwidth=t(9)).estimate,
}


@pytest.mark.parametrize("spell", SPELLINGS)
@pytest.mark.parametrize("name", CALLS)
def test_a_timedelta_is_counted_in_the_unit_of_the_fit(aids, name, spell):
    timed = aids[["x", "u", "v"]] * np.timedelta64(7, "D")
    np.testing.assert_allclose(CALLS[name](timed, spell), CALLS[name](aids, float), rtol=1e-6)


@pytest.mark.parametrize("name", CALLS)
def test_plain_numbers_have_no_unit_for_it(aids, name):
    with pytest.raises(dtsurv.DataError, match="is a timedelta.*Pass numbers"):
        CALLS[name](aids, SPELLINGS[2])

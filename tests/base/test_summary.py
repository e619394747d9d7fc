import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

import dtsurv
from dtsurv.base._summary import figure, probability

HOSTILE = r"<script>\input{a}$_&%"


@pytest.fixture
def grouped(aids):
    data = aids.assign(**{HOSTILE: np.where(aids.age > 50, "_old", HOSTILE)})
    return dtsurv.fit("x ~ 1", u="u", v="v", data=data, by=HOSTILE, within=(5, 60))


def test_labels_stay_text(grouped):
    summary = pickle.loads(pickle.dumps(grouped.summary()))
    assert isinstance(summary, Summary)
    assert HOSTILE in summary.as_text()
    assert HOSTILE in summary.as_csv()
    for markup in (summary.as_html(), summary.tables[1].as_html()):
        assert "<script>" not in markup
        assert "&lt;script&gt;" in markup
    assert r"\input" not in summary.as_latex()
    assert r"\textbackslash{}input\{a\}\$\_\&\%" in summary.as_latex()
    figure = grouped.plot(kind="sf")
    figure.canvas.draw()
    assert len(figure.axes[0].get_legend().get_texts()) == 2


def test_groups_are_separate_fits(aids, grouped):
    alone = dtsurv.fit("x ~ 1", u="u", v="v", data=aids[aids.age > 50], within=(5, 60))
    assert list(grouped) == [HOSTILE, "_old"]
    assert_allclose(grouped.summary_frame([20, 40]).loc["_old"], alone.summary_frame([20, 40]))
    assert grouped.nobs + grouped.n_dropped == 295


def test_grouping_by_several_columns_with_missing_and_unused_levels(aids):
    side = pd.Categorical(np.where(aids.index % 2, "b", "a"), ["b", "a", "unused"])
    data = aids.assign(side=side, old=(aids.age > 50).astype(object).mask(aids.index < 3))
    results = dtsurv.fit("x ~ 1", data=data, by=["side", "old"])
    assert list(results) == [("b", False), ("b", True), ("a", False), ("a", True)]
    assert "3 rows (missing side, old)" in str(results.summary())
    with pytest.raises(dtsurv.DataError, match="labels 0, 1, 2"):
        dtsurv.fit("x ~ 1", data=data, by="old", missing="raise")


def test_an_error_names_its_group():
    data = {"x": [1, 2, 1, 9], "g": list("aabb")}
    with pytest.raises(dtsurv.ExistenceError, match="in the group g = 'b'") as caught:
        dtsurv.fit("x ~ 1", u="x - 1", v="x + 1", data=data, by="g")
    assert caught.value.existence.status == "not_unique"


def test_numbers_never_round_to_nothing():
    values = [0, 12345.6, 0.012345, 3e-7, np.inf]
    assert list(map(figure, values)) == ["0", "12346", "0.01235", "3.000e-07", "inf"]
    assert [probability(p) for p in (0, 2e-6, 0.5)] == ["0.0000", "2.0e-06", "0.5000"]

import io

import numpy as np
import pandas as pd
import pytest

import dtsurv
from dtsurv.simulation import design


def samples():
    rng, aids = np.random.default_rng(0), dtsurv.datasets.load("aids")
    far = pd.DataFrame({"x": [200], "u": [150], "v": [204], "age": [50]})
    mixed = pd.concat(
        [design("interval", rho=rho, width=1).sample(400, rng) for rho in (2, 0.3)],
        keys=[0, 1],
        names=["z"],
    )
    x, u = rng.multivariate_normal([0, -1], [[1, 0.9], [0.9, 1]], 400).T
    men = dtsurv.datasets.load("channing").query("sex == 'male' and status == 1")
    sparse = design("interval", rho=1, width=0.02).sample(150, rng)
    return {
        "plain": ("x ~ 1", design("interval", rho=1, width=1).sample(300, rng), "ordinary methods"),
        "heavy": ("x ~ age", aids.assign(age=np.arange(295) % 2), "bootstrap"),
        "outlier": ("x ~ 1", pd.concat([aids, far], ignore_index=True), "largest_component"),
        "split": (
            "x ~ 1",
            design("interval", rho=1, width=0.1).sample(600, 0).query("abs(x - 0.5) > 0.06"),
            "Semiparametric",
        ),
        "sparse, widths vary": (
            "x ~ 1",
            sparse.assign(v=sparse.v + 1e-3 * sparse.x),
            "rank_families",
        ),
        "G by covariate": ("x ~ z", mixed.reset_index(), "depend on the covariates"),
        "dependent": ("x ~ 1", pd.DataFrame({"x": x, "u": u}).query("u <= x"), "provisional"),
        "hole": ("x ~ 1", men[["x", "u"]], "given=(781.0, None)"),
    }


@pytest.mark.parametrize("name", samples())
def test_the_advice_fits_and_runs(name):
    formula, data, expected = samples()[name]
    report = dtsurv.diagnose(
        formula, data, n_boot=99, **{limit: limit for limit in "uv" if limit in data}
    )
    text = str(report)
    assert expected in " ".join(text.split())
    assert "adds variance" in " ".join(text.split())
    assert text.splitlines()[-1].strip() == report.next_call
    assert len(text.splitlines()) < 40
    assert eval(report.next_call, {"dtsurv": dtsurv, "data": data}) is not None
    assert len(report.plot().axes) == 4


def test_html_arrays_and_saving(aids):
    data = aids.rename(columns={"x": "<b>"}).assign(v=aids.v.mask(aids.index < 2))
    report = dtsurv.diagnose("<b> ~ 1", data, u=aids.u.to_numpy(), v="v", n_boot=20)
    assert "<b>" not in report._repr_html_()
    assert "u=u, v='v'" in report.next_call
    assert report.n_dropped == 2
    assert report.summary_frame().attention[["Existence", "Weights"]].tolist() == [False, True]
    file = io.BytesIO()
    report.save(file, remove_data=True)
    assert str(dtsurv.load(io.BytesIO(file.getvalue()))) == str(report)
    with pytest.raises(dtsurv.DataError, match="look swapped"):
        dtsurv.diagnose("x ~ 1", aids, u="v", v="u")


def test_without_limits_there_is_little_to_test(aids):
    assert "could not be tested" in str(dtsurv.diagnose("x ~ age", aids, n_boot=20))

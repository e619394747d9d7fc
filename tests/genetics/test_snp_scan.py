import numpy as np
import pandas as pd
import pytest
from bed_reader import to_bed
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import dtsurv
from dtsurv import DataError, genotype_dosage, snp_scan
from dtsurv.genetics import _snp_scan
from dtsurv.simulation import Design

PLANTED = Design(
    lambda c: stats.weibull_min(3, scale=np.exp(-(0.4 * c["snp"] + 0.5 * c["z"]) / 3)),
    u=stats.uniform(-1, 5),
    width=1,
    covariates={"snp": stats.binom(2, 0.3), "z": stats.norm()},
)


@pytest.fixture(scope="module")
def data():
    return PLANTED.sample(800, rng=0).set_axis([f"s{k}" for k in range(800)])


@pytest.fixture(scope="module")
def null(data):
    return dtsurv.fit("x ~ z", data, u="u", v="v")


@pytest.fixture(scope="module")
def calls(data):
    rng = np.random.default_rng(1)
    values = rng.binomial(2, np.linspace(0.02, 0.9, 200), (800, 200)).astype(float)
    values[:, 7] = data.snp
    values[rng.random(values.shape) < 0.02] = np.nan
    return pd.DataFrame(values, data.index, [f"rs{k}" for k in range(200)])


@pytest.mark.parametrize("coding", ["additive", "dominant", "recessive"])
@pytest.mark.parametrize(
    ("terms", "options"),
    [("1", {}), ("z", {}), ("z", {"strata": "z > 0", "weighting": "stabilized"})],
)
def test_a_planted_effect_is_found_and_refitted(data, calls, coding, terms, options):
    null = dtsurv.fit(f"x ~ {terms}", data, u="u", v="v", **options)
    scan = snp_scan(null, calls, coding=coding, refit=5).set_index("variant")
    coded = {
        "additive": calls.rs7,
        "dominant": calls.rs7.clip(upper=1),
        "recessive": calls.rs7 // 2,
    }[coding]
    full = dtsurv.fit(
        f"x ~ {terms} + g", data.assign(g=coded.fillna(coded.mean())), u="u", v="v", **options
    )
    hit = scan.loc["rs7"]
    assert scan.beta_exact.count() + scan.note.str.contains("exact").sum() == 5
    assert coding == "recessive" or scan.pvalue.idxmin() == "rs7"
    expected = [full.params["g"], full.bse["g"], full.pvalues["g"]]
    assert_allclose([hit.beta_exact, hit.se_exact, hit.pvalue_exact], expected, rtol=1e-6)
    assert hit.beta == pytest.approx(hit.beta_exact, rel=0.3)
    assert (hit.n, hit.maf) == (calls.rs7.count(), pytest.approx(calls.rs7.mean() / 2))


def test_agrees_with_a_plain_score_test_and_saddlepoint(data, null, calls):
    scan, r = snp_scan(null, calls), null.martingale_residuals.to_numpy()
    covariates, g = np.column_stack([np.ones(800), data.z]), calls.fillna(calls.mean()).to_numpy()
    g = g - covariates @ np.linalg.lstsq(covariates, g, rcond=None)[0]
    assert_allclose(scan.z, r @ g / np.sqrt(r.var() * (g**2).sum(axis=0)), atol=1e-7)
    central = scan.z.abs() <= 2
    assert_allclose(scan.pvalue[central], 2 * stats.norm.sf(scan.z[central].abs()))

    def tail(g, score):
        def moments(t):
            tilt = special.softmax(t * np.outer(g, r), axis=1)
            return g @ (tilt @ r), g**2 @ (tilt @ r**2 - (tilt @ r) ** 2)

        t = optimize.brentq(lambda t: moments(t)[0] - score, 0, 20, xtol=1e-7)
        w = np.sqrt(
            2 * (t * score - (special.logsumexp(t * np.outer(g, r), 1) - np.log(800)).sum())
        )
        return stats.norm.sf(w + np.log(t * np.sqrt(moments(t)[1]) / w) / w)

    for k in [7, scan.index[~central][0]]:
        score = abs(r @ g[:, k])
        assert scan.pvalue[k] == pytest.approx(
            tail(g[:, k], score) + tail(-g[:, k], score), rel=5e-3
        )


def test_rare_variants_are_calibrated_in_the_tail(null):
    # A quick version of benchmarks/calibration/level_scan.py: 60 rejections are expected.
    rare = np.random.default_rng(0).random((800, 60_000), dtype=np.float32) < 0.02
    scan = snp_scan(null, rare.astype(np.int8))
    assert 0.6 < (scan.pvalue < 1e-3).mean() / 1e-3 < 1.5
    assert (scan.z.abs() > stats.norm.isf(5e-4)).mean() / 1e-3 > 1.8


def test_a_lone_carrier_cannot_be_very_significant(null):
    scan = snp_scan(null, np.eye(800))
    assert scan.pvalue.between(0.1 / 800, 1).all()


def test_every_source_gives_the_same_scan(null, calls, tmp_path, monkeypatch):
    expected = snp_scan(null, calls)
    monkeypatch.setattr(_snp_scan, "_BLOCK_BYTES", 30_000)
    shuffled = calls.sample(frac=1, random_state=0)
    np.save(tmp_path / "calls.npy", shuffled.fillna(-127).to_numpy(np.int8))
    where = {"chromosome": np.repeat(["10", "2", "X", "1"], 50), "bp_position": np.arange(200) * 9}
    to_bed(
        tmp_path / "a.bed",
        shuffled.to_numpy(copy=True),  # bed-reader refuses the read-only views of pandas 3
        {"iid": shuffled.index, "sid": calls.columns, **where},
    )
    for source, options in [
        (calls.to_numpy(np.float32), {}),
        (np.ma.masked_equal(calls.fillna(9).to_numpy(int), 9), {}),
        (shuffled.astype("Int8"), {"n_jobs": 2}),
        (np.load(tmp_path / "calls.npy", mmap_mode="r"), {"sample_ids": shuffled.index}),
        (tmp_path / "a.bed", {"n_jobs": 2}),
    ]:
        scan = snp_scan(null, source, **options)
        assert_allclose(scan.iloc[:, 1:7], expected.iloc[:, 1:7], rtol=1e-6)
    assert scan.variant.tolist() == expected.variant.tolist()
    ax = dtsurv.plot_manhattan(scan, threshold=1e-4).axes[0]
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["1", "2", "10", "X"]
    assert [text.get_text() for text in ax.texts] == [" rs7"]
    top = dtsurv.plot_qq(expected).axes[0].lines[1].get_ydata().max()
    assert top == pytest.approx(-np.log10(expected.pvalue.min()))
    assert dtsurv.plot_manhattan(expected).axes[0].get_xlabel() == "Variant"

    fam = tmp_path / "a.fam"
    lines = fam.read_text().splitlines()
    retyped = "\r\n".join(" " + "\t ".join(line.split()) for line in lines)
    for encoding in ("utf-8-sig", "utf-16"):
        fam.write_bytes(retyped.encode(encoding))
        assert_allclose(snp_scan(null, tmp_path / "a").z, expected.z)
    for content, message in [
        (lines[4:], "does not have the size"),
        (["a,b,c"], "six fields.*a,b,c"),
    ]:
        fam.write_text("\n".join(content))
        with pytest.raises(DataError, match=message):
            snp_scan(null, tmp_path / "a.bed")


def test_variants_without_a_test_get_a_note(data, null):
    odd = pd.DataFrame({"a": 0, "b": np.nan, "c": 1, "d": data.z - data.z.min(), "e": data.snp})
    odd["d"] /= odd.d.max()
    scan = snp_scan(null, odd)
    notes = [
        "monomorphic",
        "no calls",
        "constant under this coding",
        "collinear with the covariates",
        "",
    ]
    assert scan.note.tolist() == notes
    assert scan.pvalue.isna().tolist() == [True] * 4 + [False]
    assert "additive" in snp_scan(null, odd.d, coding="dominant").note[0]
    first = snp_scan(null, (data.x == data.x.min()).astype(int), refit=1).iloc[0]
    assert np.isnan(first.beta_exact)
    assert "no finite coefficient" in first.note


def test_rows_that_the_null_dropped_stay_aligned(data, calls):
    holed = dtsurv.fit("x ~ z", data.assign(z=data.z[10:]), u="u", v="v")
    expected = snp_scan(dtsurv.fit("x ~ z", data[10:], u="u", v="v"), calls[10:]).z
    assert_allclose(snp_scan(holed, calls).z, expected)
    assert_allclose(snp_scan(holed, calls.to_numpy()).z, expected)


@pytest.mark.filterwarnings("ignore::dtsurv.AssumptionWarning")  # from counting each row twice
def test_ids_are_never_matched_by_position(data, null, calls):
    for source, options, message in [
        (calls.reset_index(drop=True), {}, "800 of the null model's 800 samples.*'s0'"),
        (calls[2:], {}, "2 of the null model's.*'s0', 's1'"),
        (calls.rename(index={"s1": "s0"}), {}, "1 sample id repeated"),
        (calls.to_numpy()[1:], {}, "no ids"),
        (calls.to_numpy(), {"sample_ids": ["a"]}, "1 sample_ids for 800"),
        (calls.assign(rs3=-9), {}, "'rs3' has values outside"),
        (calls.assign(rs3="AG"), {}, "genotype_dosage"),
    ]:
        with pytest.raises(DataError, match=message):
            snp_scan(null, source, **options)
    with pytest.warns(dtsurv.DataWarning, match="1 genotyped sample not in.*'new'"):
        extra = snp_scan(null, pd.concat([calls[:1].set_axis(["new"]), calls]))
    assert_allclose(extra.z, snp_scan(null, calls).z)
    with pytest.raises(DataError, match="freq_weights"):
        snp_scan(dtsurv.fit("x ~ z", data, u="u", v="v", freq_weights=2), calls)


@pytest.mark.parametrize(
    "texts",
    [
        ["AA", "AG", "GA", "GG", "A", "00"],
        ["a/a", "A|G", " g / a", "G G", "A:A", "./."],
        ["0/0", "0/1", "1|0", "1/1", "0|0", "./1"],
        ["1 1", "1 2", "2 1", "2 2", "1 1", "0 0"],
        ["AT/AT", "AT/-", "-/AT", "DEL/DEL", "AT/AT", "NA"],
    ],
)
def test_genotype_text(texts):
    assert_allclose(genotype_dosage(texts), [0, 1, 1, 2, 0, np.nan])


def test_the_counted_allele_can_be_chosen_and_is_reported():
    frame = pd.DataFrame({"a": ["AA", "AG"], "b": ["CC", "CC"]}, index=["p", "q"])
    dosage = genotype_dosage(frame, {"a": "A"})
    assert dosage.to_dict("index") == {"p": {"a": 2, "b": 0}, "q": {"a": 1, "b": 0}}
    assert dosage.attrs["allele"] == {"a": "A", "b": None}
    for texts, allele, message in [
        (["AC", "GG"], None, "more than two"),
        (["AG"], "T", "not 'T'"),
        (["0", "1"], None, "dosage already"),
        (["AAG"], None, "cannot read"),
    ]:
        with pytest.raises(DataError, match=message):
            genotype_dosage(texts, allele)


@pytest.mark.parametrize(
    "texts",
    [["0/0", "0/1", "1/1", "0/2"], ["0|0", "1|1", "1|2"], ["0/0", "1/2", "./."], ["0 1", "1 2"]],
)
def test_a_third_numbered_allele_is_refused(texts):
    with pytest.raises(DataError, match="more than two alleles, '0', '1', '2'"):
        genotype_dosage(texts)


def test_zero_is_an_allele_or_a_missing_call_as_the_calls_show():
    assert_allclose(genotype_dosage(["0/0", "0/2", "2/2", "0/0"]), [0, 1, 2, 0])
    assert_allclose(genotype_dosage(["11", "13", None, "00"]), [0, 1, np.nan, np.nan])
    plink = pd.DataFrame({"a": ["1 1", "1 2", "2 2"], "b": ["1 1", "0 0", "1 1"]})
    assert_allclose(genotype_dosage(plink).b, [0, np.nan, 0])
    vcf = pd.DataFrame({"a": ["0/0", "0/1", "1/1"], "b": ["0/0", "2/2", "0/0"]})
    assert_allclose(genotype_dosage(vcf).b, [0, 2, 0])
    assert_allclose(genotype_dosage(plink.b, allele="0"), [0, 2, 0])
    with pytest.warns(dtsurv.DataWarning, match="'b': it is ambiguous.*read as an allele"):
        assert_allclose(genotype_dosage(plink.b), [0, 2, 0])
    with pytest.warns(dtsurv.DataWarning, match="ambiguous.*read as missing"):
        assert_allclose(genotype_dosage(["1/1", "1/2", "0/0"]), [0, 1, np.nan])

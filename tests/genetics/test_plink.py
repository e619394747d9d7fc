"""PLINK files written byte by byte, against the same calls in an array."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dtsurv
from dtsurv import DataError, DataWarning, snp_scan
from dtsurv.genetics import _snp_scan

from .test_snp_scan import PLANTED

N = 201
SEX = np.repeat([1, 2, 0], [100, 100, 1])
NUMBERS = ["maf", "n", "beta", "se", "z", "pvalue", "allele_frequency"]


@pytest.fixture(scope="module")
def data():
    return PLANTED.sample(N, rng=0).set_axis([f"s{k}" for k in range(N)])


@pytest.fixture(scope="module")
def null(data):
    # The windows are independent, but this sample is the one in a hundred that fails the screen.
    with warnings.catch_warnings(action="ignore", category=dtsurv.AssumptionWarning):
        return dtsurv.fit("x ~ z", data, u="u", v="v")


@pytest.fixture
def calls():
    rng = np.random.default_rng(0)
    return np.where(rng.random((N, 11)) < 0.05, np.nan, rng.binomial(2, 0.7, (N, 11)))


def write(folder, calls, chromosomes="1", positions=100, sample_major=False):
    bits = np.select([calls == 2, calls == 1, calls == 0], [0, 2, 3], 1)
    bits = bits if sample_major else bits.T
    bits = np.pad(bits, [(0, 0), (0, -bits.shape[1] % 4)])
    packed = (bits.reshape(-1, 4) @ [1, 4, 16, 64]).astype(np.uint8)
    (folder / "a.bed").write_bytes(bytes([0x6C, 0x1B, not sample_major]) + packed.tobytes())
    (folder / "a.fam").write_text("".join(f"0 s{k} 0 0 {SEX[k]} -9\n" for k in range(N)))
    places = np.broadcast(chromosomes, range(calls.shape[1]), positions)
    (folder / "a.bim").write_text("".join(f"{c} rs{k} 0 {at} A G\n" for c, k, at in places))
    return folder / "a.bed"


@pytest.mark.parametrize("sample_major", [False, True])
def test_both_layouts_are_read(data, null, calls, tmp_path, monkeypatch, sample_major):
    monkeypatch.setattr(_snp_scan, "_BLOCK_BYTES", 3 * N)  # blocks that start inside a byte
    bed = write(tmp_path, calls, sample_major=sample_major)
    assert_allclose(snp_scan(null, bed)[NUMBERS], snp_scan(null, calls)[NUMBERS])
    part = dtsurv.fit("x ~ z", data[:4:-1], u="u", v="v")
    with pytest.warns(DataWarning, match="5 genotyped samples"):
        assert_allclose(snp_scan(part, bed)[NUMBERS], snp_scan(part, calls[:4:-1])[NUMBERS])


@pytest.mark.parametrize("start", [b"", b"chr1\t10\t20\n", b"\x1f\x8b\x08", b"\x6c\x1b\x10"])
def test_another_format_is_named_as_such(null, calls, tmp_path, start):
    bed = write(tmp_path, calls)
    bed.write_bytes(start and start + bed.read_bytes()[3:])
    with pytest.raises(DataError, match="not a PLINK 1 .bed file.*magic number"):
        snp_scan(null, bed)


def test_a_fam_file_that_would_shift_the_samples_is_refused(null, calls, tmp_path):
    bed, fam = write(tmp_path, calls), tmp_path / "a.fam"
    lines = fam.read_text()
    for header in ("#FID IID PAT MAT SEX PHENO1\n", "V1 V2 V3 V4 V5 V6\n", "0 1 2 3 4 5\n"):
        fam.write_text(header + lines)
        with pytest.raises(DataError, match="a.fam starts with.*header"):
            snp_scan(null, bed)


def test_a_line_removed_from_the_fam_file_gets_a_warning(data, calls, tmp_path):
    bed, fam = write(tmp_path, calls[:200]), tmp_path / "a.fam"
    fam.write_text("".join(fam.read_text().splitlines(keepends=True)[1:200]))
    with pytest.warns(DataWarning, match="more calls than a.fam has lines"):
        snp_scan(dtsurv.fit("x ~ z", data[1:200], u="u", v="v"), bed)


def test_a_negative_position_leaves_a_variant_out(null, calls, tmp_path):
    scan = snp_scan(null, write(tmp_path, calls[:, :3], positions=[5, -5, 0]), refit=3)
    assert scan.note.tolist() == ["", "left out for its negative position", ""]
    assert scan.loc[1, ["beta", "se", "z", "pvalue", "beta_exact"]].isna().all()
    assert_allclose(scan.z[[0, 2]], snp_scan(null, calls[:, [0, 2]]).z)


def test_the_table_keeps_its_columns_and_ends_with_the_alleles(null, calls, tmp_path):
    scan = snp_scan(null, write(tmp_path, calls), refit=1)
    assert " ".join(scan.columns) == (
        "variant maf n beta se z pvalue note chromosome position allele "
        "beta_exact se_exact pvalue_exact allele_frequency other_allele"
    )
    assert (set(scan.allele), set(scan.other_allele)) == ({"A"}, {"G"})
    assert_allclose(scan.allele_frequency, np.nanmean(calls, axis=0) / 2)
    assert_allclose(scan.maf, 1 - scan.allele_frequency)


# 30 of 100 males carry the allele. The 101 others have 20 heterozygotes and 5 homozygotes.
SEX_LINKED = np.repeat([2.0, 0, 1, 2, 0], [30, 70, 20, 5, 76])


@pytest.mark.parametrize(
    ("chromosomes", "frequency"),
    [
        (["X", "x", "chrX", "23", "chr23"], (30 + 30) / (100 + 202)),
        (['"X"', '"23"'], (30 + 30) / (100 + 202)),
        (["1", "XY", "25", "PAR1", "chrPAR2", "MT", "chrM", "26", "0"], (60 + 30) / 402),
        (["23", "24", "29"], (60 + 30) / 402),  # not human, so these are autosomes
    ],
)
def test_males_have_one_x(null, tmp_path, chromosomes, frequency):
    calls = np.tile(SEX_LINKED[:, None], len(chromosomes))
    scan = snp_scan(null, write(tmp_path, calls, chromosomes))
    assert_allclose(scan[["maf", "allele_frequency"]], frequency)
    assert_allclose(scan.z, snp_scan(null, calls).z)


def test_calls_that_cannot_be_are_missing_with_a_warning(data, tmp_path, monkeypatch):
    monkeypatch.setattr(_snp_scan, "_BLOCK_BYTES", 3 * N)
    calls = np.tile(SEX_LINKED[:, None], 4)
    calls[1] = 1
    bed = write(tmp_path, calls, ["1", "X", "chrY", "24"])
    null = dtsurv.fit("x ~ z", data[:0:-1], u="u", v="v")
    with pytest.warns(DataWarning) as caught:
        scan = snp_scan(null, bed, refit=4)
    assert "205 calls set to missing in 3 variants ('rs1'" in str(caught[-1].message)
    assert scan.n.tolist() == [200, 199, 98, 98]
    assert_allclose(scan.maf, [87 / 400, 58 / 300, 28 / 98, 28 / 98])
    calls[1, 1:] = calls[100:, 2:] = np.nan
    tests = ["z", "pvalue", "beta_exact"]
    assert_allclose(scan[tests], snp_scan(null, calls[:0:-1], refit=4)[tests])


def test_the_sex_chromosomes_are_drawn_after_the_autosomes():
    order = ["chr1", "chr2", "chr10", "PAR1", "chrX", "chrY", "chrM", "unplaced"]
    scan = pd.DataFrame({"chromosome": sorted(order), "position": 1, "pvalue": 0.5})
    ticks = dtsurv.plot_manhattan(scan).axes[0].get_xticklabels()
    assert [tick.get_text() for tick in ticks] == order


def test_chr_set_numbers_the_sex_chromosomes_after_the_autosomes(null, tmp_path):
    calls = np.tile(SEX_LINKED[:, None], 8)
    calls[100:, 5] = np.nan
    bed = write(tmp_path, calls, ["23", "24", "26", "27", "X", "chr28", "29", "30"])
    scan, autosome, x = snp_scan(null, bed, chr_set=26), 90 / 402, 60 / 302
    assert_allclose(scan.maf, [autosome] * 3 + [x, x, 0.3] + [autosome] * 2)
    assert_allclose(scan.z, snp_scan(null, calls).z)
    with pytest.raises(DataError, match="last chromosome code is 26.*'27'"):
        snp_scan(null, bed, chr_set=22)
    with pytest.raises(ValueError, match="chr_set must be a whole number"):
        snp_scan(null, bed, chr_set="sheep")
    with pytest.raises(ValueError, match="chr_set would have no effect"):
        snp_scan(null, calls, chr_set=26)


@pytest.mark.parametrize("sample_major", [False, True])
@pytest.mark.parametrize("chromosomes", [["23", "24", "26"], ["23"], ["chr24", "1"]])
def test_autosomes_23_and_24_keep_their_calls(null, calls, tmp_path, chromosomes, sample_major):
    bed = write(tmp_path, calls, np.resize(chromosomes, 11), sample_major=sample_major)
    with pytest.warns(DataWarning, match="read as autosomes.*chr_set="):
        scan = snp_scan(null, bed)
    for found in (scan, snp_scan(null, bed, chr_set=26)):
        assert_allclose(found[NUMBERS], snp_scan(null, calls)[NUMBERS])
    with pytest.warns(DataWarning, match="set to missing.*chr_set="):
        assert snp_scan(null, bed, chr_set=22).n[0] < scan.n[0]

"""Score tests of many variants against one null model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._engine.common import ConvergenceError, Floats, Ints
from .._engine.scan import score_tests as scan
from .._errors import (
    AssumptionWarning,
    DataError,
    ExistenceError,
    check_choice,
    check_whole,
    count,
    listing,
)
from .._findings import warn
from ..base._docstrings import documented
from ..base._parallel import blocks, run_blocks
from ..distribution._npmle_results import DoubleTruncNPMLEResults
from ..distribution._product_limit_results import ProductLimitResults
from ..regression.conditional_cox._results import ConditionalCoxResults
from ..regression.ipw_cox._results import IPWCoxResults
from ._genotypes import Genotypes, open_genotypes
from ._matching import match_samples
from ._null import Null, WeightedNull, read_null
from ._residuals import Residuals, far_deviate
from ._sex_chromosomes import CHR_SET_ADVICE, SexChromosomes

_BLOCK_BYTES = 2**24
_N_STATISTICS = 7  # those of the kernel, and the number of calls discarded
_LEFT_OUT = -1
_HIGH_INFLATION = 1.1
_INFLATION_SE = 2.33  # the inflation's standard error, times the root of the number of variants
_SES_ALLOWED = 3
_FEWEST_VARIANTS = 100  # fewer are likely to be candidates, or one locus
_FEWEST_CARRIERS = 20  # with fewer, z is not normal and its median says nothing
_CODINGS = {"additive": scan.ADDITIVE, "dominant": scan.DOMINANT, "recessive": scan.RECESSIVE}
_NOTES = {
    scan.OK: "",
    scan.NO_CALLS: "no calls",
    scan.MONOMORPHIC: "monomorphic",
    scan.NO_CONTRAST: "constant under this coding",
    scan.COLLINEAR: "collinear with the covariates",
    scan.NO_PEERS: "constant within the windows that have events",
    scan.FRACTIONAL: "fractional dosages need additive coding",
    _LEFT_OUT: "left out for its negative position",
}


@documented
def snp_scan(
    null_results: IPWCoxResults
    | ConditionalCoxResults
    | DoubleTruncNPMLEResults
    | ProductLimitResults,
    genotypes: Any,
    *,
    ids: Any = None,
    coding: str = "additive",
    refit: int = 0,
    sample_ids: Any = None,
    variant_ids: Any = None,
    chr_set: int | None = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Test each variant for an effect on the hazard, without refitting the model.

    Parameters
    ----------
    null_results : results
        The fit without any variant, of unrelated samples. That of `IPWCox`, `DoubleTruncNPMLE` or
        an uncensored `ProductLimit` gives the weighted scan, which assumes that the genotypes are
        independent of the windows. That of `ConditionalCox` or a censored `ProductLimit` gives
        the conditional scan, which does not. Its `rounding` holds for the scan too; a fit with
        `freq_weights`, `survey_weights` or `cluster` is refused.
    genotypes : array, memory map, DataFrame or path
        Samples by variants, as counts of one allele from 0 to 2, with NaN (or -127) where
        missing. A DataFrame's index holds the sample ids. A path names a PLINK .bed file, whose
        first allele is counted. An array without `sample_ids` must have one row for each row of
        the null model's data, in the same order.
    ids : str, array_like, or a pair of them, optional
        The sample ids of the null model's data: the name of a column, or the values (a Series is
        aligned by index). A pair, or a frame of two columns, is (family, individual). By default
        the data's index, with a `DataWarning` if that may be row numbers.
    coding : {"additive", "dominant", "recessive"}
        In the counted allele. Missing calls take the mean of the coded ones.
    refit : int
        How many variants, those with the smallest p-values, to fit exactly as well.
    sample_ids : str, array_like, or a pair of them, optional
        The ids of the rows of `genotypes`, in their order, or the columns of it that hold them.
    variant_ids : array_like, optional
        The names of the columns of `genotypes`.
    chr_set : int, optional
        The number of autosomes, as in PLINK's ``--chr-set``: 26 for sheep. The next two numbers
        in the .bim file are X and Y. By default 22, unless the file shows that it is not human:
        only the names X and Y are then sex chromosomes.
    n_jobs, progress

    Returns
    -------
    DataFrame
        A row a variant, in the order given: ``variant``; ``maf`` and ``n``, the minor allele
        frequency and the number of calls; ``beta``, a one-step estimate of the log hazard ratio,
        good for small effects; ``se``, with which ``beta / se`` gives the p-value; ``z``, the
        standardised score; ``pvalue``, by saddlepoint where ``|z| > 2``; and ``note``, which says
        why a variant has no test. A PLINK file adds
        ``chromosome``, ``position`` and the counted ``allele``. `refit` adds ``beta_exact``,
        ``se_exact`` and ``pvalue_exact``, from `IPWCox` with the influence function or from
        `ConditionalCox`. Last come ``allele_frequency``, that of the counted allele, and a PLINK
        file's ``other_allele``.

    Warns
    -----
    AssumptionWarning
        If the genomic inflation of a weighted scan is above 1.1 by more than three standard errors.

    See Also
    --------
    genotype_dosage : Counts of an allele from genotypes in text.
    plot_manhattan, plot_qq : Plots of a scan.

    Notes
    -----
    The conditional scan compares samples within cells of like windows and risks. If the length of
    follow-up goes with the genotypes in a way that the limits do not show, as by year of birth or
    by site, make that a covariate or the strata.

    In a PLINK file, a male has one copy of X and of Y in the frequencies, and 0 or 2 in the test.
    His heterozygous calls there, and calls on Y of anyone else, are set to missing with a warning.
    A variant with a negative position is not tested.

    References
    ----------
    Bi, W., Fritsche, L. G., Mukherjee, B., Kim, S. and Lee, S. (2020). A fast and accurate method
    for genome-wide time-to-event data analysis and its application to UK Biobank. *American Journal
    of Human Genetics* 107, 222–233.

    Examples
    --------
    >>> import numpy as np
    >>> import dtsurv
    >>> data = dtsurv.simulation.design("interval").sample(500, rng=0)
    >>> calls = np.random.default_rng(0).binomial(2, 0.3, (500, 1000))
    >>> dtsurv.snp_scan(dtsurv.fit("x ~ 1", data, u="u", v="v"), calls).columns.tolist()
    ['variant', 'maf', 'n', 'beta', 'se', 'z', 'pvalue', 'note', 'allele_frequency']
    """
    check_choice("coding", coding, _CODINGS)
    refit, null = check_whole("refit", refit, 0), read_null(null_results)
    genome = open_genotypes(genotypes, sample_ids, variant_ids, chr_set)
    rows = match_samples(null_results.model, null.sample, ids, genome.ids, genome.n_samples)

    # The null goes into the genotypes' order, which is cheaper than the reverse.
    order = np.argsort(rows)
    residuals = null.residuals(order)
    samples = slice(None) if len(rows) == genome.n_samples else rows[order]
    scanner = _Scanner(
        genome.calls,
        samples,
        None if genome.sex_chromosomes is None else genome.sex_chromosomes.of_samples(samples),
        _CODINGS[coding],
        residuals,
    )
    variants = genome.variants
    block_size = max(_BLOCK_BYTES // (genome.n_samples * genome.calls.bytes_per_call), 1)
    found = _scan_in_blocks(scanner, variants["variant"], block_size, n_jobs, progress)

    status, frequency, n_calls, norm, z, pvalue, n_discarded = found.T
    if "position" in variants:  # a negative one is PLINK's mark for a variant to leave out
        left_out = variants["position"].to_numpy() < 0
        status[left_out], n_discarded[left_out] = _LEFT_OUT, 0
        norm[left_out] = z[left_out] = pvalue[left_out] = np.nan
    _warn_of_discarded_calls(n_discarded, variants["variant"])
    if isinstance(null, WeightedNull):
        _warn_of_inflation(z, norm, null_results.model.formula)
    se = residuals.spread / (norm * residuals.slope)
    table = variants[["variant"]].assign(
        maf=np.minimum(frequency, 1 - frequency),
        n=n_calls.astype(int),
        beta=z * se,
        se=se * _widening(z, pvalue, scanner),
        z=z,
        pvalue=pvalue,
        note=pd.Series(status.astype(int)).map(_NOTES),
        **variants.filter(["chromosome", "position", "allele"]),
    )
    if refit:
        table = _with_exact_fits(table, refit, null, scanner, np.argsort(order))
    return table.assign(allele_frequency=frequency, **variants.filter(["other_allele"]))


def _widening(z: Floats, pvalue: Floats, scanner: _Scanner) -> Floats:
    """The factor on a standard error with which a Wald test gives the p-value, as in SAIGE."""
    with np.errstate(divide="ignore", invalid="ignore"):
        deviate = np.abs(special.ndtri_exp(np.log(pvalue) - np.log(2)))
        for variant in np.flatnonzero(pvalue == 0).tolist():
            deviate[variant] = far_deviate(scanner.residuals, scanner.dosage(variant), z[variant])
        return np.where(np.abs(z) > 1, np.abs(z) / deviate, 1.0)  # near 0 it would be 0 / 0


def _scan_in_blocks(
    scanner: _Scanner, names: pd.Series, block_size: int, n_jobs: int | None, progress: bool | None
) -> Floats:
    """A row of statistics for each variant."""
    tasks = blocks(len(names), block_size)
    found = np.empty((len(names), _N_STATISTICS))
    parts = run_blocks(scanner, tasks, n_jobs=n_jobs, progress=progress, unit="variants")
    for number, part in enumerate(parts):
        start = tasks[number].start
        found[start : start + len(part)] = part
        if (invalid := part[:, 0] == scan.OUT_OF_RANGE).any():
            raise DataError(
                f"the variant {names.tolist()[start + invalid.argmax()]!r} has values outside 0 "
                "to 2. Count copies of one allele, and mark missing calls with NaN. Name a column "
                "of ids in sample_ids=."
            )
    return found


def _warn_of_discarded_calls(n_discarded: Floats, names: pd.Series) -> None:
    if n_discarded.any():
        affected = names[n_discarded > 0].to_numpy()
        warn(
            "discarded_calls",
            f"{count(n_discarded.sum(), 'call')} set to missing in "
            f"{count(len(affected), 'variant')} ({listing(affected, 3)}): heterozygous in a male "
            "on X or Y, or on Y in a sample that is not male. Check the sexes in the .fam file, "
            "and that pseudo-autosomal variants have the chromosome XY. If the species is not "
            f"human, {CHR_SET_ADVICE}.",
        )


def _warn_of_inflation(z: Floats, norm: Floats, formula: str | None) -> None:
    """Judge the median of ``z**2``. The square of `norm` is about a rare variant's carriers."""
    z = z[norm**2 >= _FEWEST_CARRIERS]
    if len(z) < _FEWEST_VARIANTS:
        return
    inflation = np.median(z**2) / special.chdtri(1, 0.5)
    if inflation > _HIGH_INFLATION + _SES_ALLOWED * _INFLATION_SE / np.sqrt(len(z)):
        warn(
            "genomic_inflation",
            f"The genomic inflation is {inflation:.2f} over {len(z):,} variants, so the p-values "
            "may be too small. This scan assumes that genotypes are independent of the windows, "
            "which fails if allele frequencies drift by cohort. To allow for that, scan against "
            f"dtsurv.fit({formula or 'x ~ 1'!r}, data, ..., model='conditional'). If the inflation "
            "remains, it may come from population structure (add principal components to the "
            "null model), from relatives, or from many true effects.",
            AssumptionWarning,
        )


@dataclass(frozen=True, eq=False)
class _Scanner:
    source: Genotypes
    samples: Ints | slice
    sex_chromosomes: SexChromosomes | None
    coding: int
    residuals: Residuals

    def __call__(self, variants: range) -> Floats:
        span = slice(variants.start, variants.stop)
        block = self.source.read(self.samples, span)
        found = np.zeros((len(variants), _N_STATISTICS))
        if self.sex_chromosomes is not None:
            frequency, found[:, -1] = self.sex_chromosomes.correct(block, span)
        r = self.residuals
        scan.score_variants(
            block, self.coding, r.values, r.basis, r.table, r.order, r.starts, r.scales, found
        )
        if self.sex_chromosomes is not None:
            found[:, 1] = np.where(np.isnan(frequency), found[:, 1], frequency)
        return found

    def dosage(self, variant: int) -> Floats:
        """One variant, coded and centred."""
        span = slice(variant, variant + 1)
        block = self.source.read(self.samples, span)
        if self.sex_chromosomes is not None:
            self.sex_chromosomes.correct(block, span)
        (calls,) = block
        centred = np.empty(len(calls))
        scan.code_and_centre(calls, self.coding, calls[calls >= 0].mean(), centred)
        return centred


def _with_exact_fits(
    table: pd.DataFrame, n_hits: int, null: Null, scanner: _Scanner, to_sample: Ints
) -> pd.DataFrame:
    columns = ["beta_exact", "se_exact", "pvalue_exact"]
    table[columns] = np.nan
    for variant in table["pvalue"].dropna().nsmallest(n_hits).index:
        try:
            beta, se = null.exact_fit(scanner.dosage(variant)[to_sample])
        except (ConvergenceError, DataError, ExistenceError):
            table.loc[variant, "note"] = "the exact fit has no finite coefficient"
            continue
        table.loc[variant, columns] = beta, se, 2 * special.ndtr(-abs(beta / se))
    return table

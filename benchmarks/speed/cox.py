"""Cox regression against lifelines and SurPyval, and the scan against reading its file."""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from bed_reader import create_bed, open_bed
from lifelines import CoxPHFitter
from scipy import stats

import dtsurv
from benchmarks.common import benchmark, best_times, peak_memory, report, size
from dtsurv.simulation import Design, design

NAMES = list("abcde")
FORMULA = "x ~ " + " + ".join(NAMES)


def sample(n):
    return Design(
        lambda c: stats.powerlaw(np.exp(0.1 * sum(c.values()))),
        u=design("interval").u,
        width=0.25,
        covariates=dict.fromkeys(NAMES, stats.norm()),
    ).sample(size(n, 2000), rng=0)


def fit(data):
    return dtsurv.fit(FORMULA, data, u="u", v="v")


def in_new_process(setup, statement):
    return peak_memory(f"from benchmarks.speed.cox import *\n{setup}", statement)[1] / 1e9


def cox():
    data = sample(10_000)
    plain = data[["x", *NAMES]]
    ours, theirs = best_times(lambda: fit(data), lambda: CoxPHFitter().fit(plain, "x"))
    report(
        "lifelines / IPWCox, n = 10,000", theirs / ours, f"{theirs:.3g} s, {ours:.3g} s", at_least=5
    )
    peak = in_new_process("data = sample(10**6)", "fit(data).summary()")
    report("GB for the whole process, n = 1,000,000", peak, at_most=1.5)


def screen():
    for n in (300, 100_000):
        data = sample(n)
        alone, whole = best_times(fit(data)._screen, partial(fit, data), repeats=10)
        report(f"the screen / the rest of IPWCox, n = {n:,}", alone / (whole - alone), at_most=0.2)


def conditional(data, formula=FORMULA):
    return dtsurv.fit(formula, data, u="u", v="v", model="conditional")


def conditional_cox():
    import surpyval  # here, so that it does not count in the memory of a new process

    children = dtsurv.datasets.load("child_cancer")
    x, u, v = children[["x", "u", "v"]].to_numpy(float).T
    z = (children[["Sex"]] == 2).to_numpy(float)
    (ours,) = best_times(lambda: dtsurv.ConditionalCox(x, z, u=u, v=v).fit().bse, repeats=50)
    # Its windows are open on the left.
    (theirs,) = best_times(lambda: surpyval.CoxPH.fit(x, z, tl=u - 0.5, tr=v))
    detail = f"{theirs:.3g} s, {ours:.3g} s"
    report("SurPyval / ConditionalCox, ChildCancer", theirs / ours, detail, at_least=100)
    for name, data, formula in [
        ("five covariates", sample(100_000), FORMULA),
        ("extreme hazard ratios", design("cox").sample(size(100_000, 2000), rng=0), "x ~ z"),
    ]:
        ours, weighted = best_times(
            partial(conditional, data, formula), partial(dtsurv.fit, formula, data, u="u", v="v")
        )
        what = f"ConditionalCox / IPWCox, n = 100,000, {name}"
        report(what, ours / weighted, f"{ours:.3g} s", at_most=4)
    peak = in_new_process("data = sample(10**6)", "conditional(data).summary()")
    report("ConditionalCox: GB for the whole process, n = 1,000,000", peak, at_most=1.5)


def write_bed(path, n_samples, n_variants):
    rng = np.random.default_rng(0)
    ids = {"iid": np.arange(n_samples).astype(str)}
    with create_bed(path, n_samples, n_variants, ids) as bed:
        for frequency in rng.uniform(0.01, 0.5, n_variants):
            draws = rng.random(n_samples, dtype=np.float32)
            calls = (draws < frequency**2).astype(np.int8) + (draws < frequency * (2 - frequency))
            calls[rng.integers(n_samples, size=n_samples // 100)] = -127
            bed.write(calls)


def read_bed(path, dtype):
    with open_bed(path, num_threads=1) as bed:
        step = 2**24 // bed.iid_count
        for start in range(0, bed.sid_count, step):
            bed.read(np.s_[:, start : start + step], dtype=dtype)


def scan(n_samples, n_variants, targets):
    null = fit(sample(n_samples).rename_axis("IID"))
    with tempfile.TemporaryDirectory() as folder:
        path, one_variant = Path(folder) / "genome.bed", Path(folder) / "one.bed"
        write_bed(path, n_samples, n_variants)
        write_bed(one_variant, n_samples, 1)
        ours, start_up, as_bytes, as_floats = best_times(
            lambda: dtsurv.snp_scan(null, path, progress=False),
            lambda: dtsurv.snp_scan(null, one_variant, progress=False),
            lambda: read_bed(path, "int8"),
            lambda: read_bed(path, "float32"),
            repeats=3 if targets else 1,
        )
        shape = f"{n_samples:,} x {n_variants:,}"
        limit = 4 if targets else None
        report(f"scan / reading as int8, {shape}", ours / as_bytes, f"{ours:.3g} s", at_most=limit)
        report(f"scan / reading as float32, {shape}", ours / as_floats, at_most=limit)
        rate = 1e9 * (ours - start_up) / n_samples / n_variants
        report("ns for one genotype", rate, f"after {start_up:.2g} s to start")
        statement = f"dtsurv.snp_scan(null, {str(path)!r}, progress=False)"
        peak = in_new_process(f"null = fit(sample({n_samples}).rename_axis('IID'))", statement)
        report("GB for the whole process", peak, at_most=1 if targets else None)


if __name__ == "__main__":
    with benchmark():
        cox()
        screen()
        conditional_cox()
        scan(size(10_000, 2000), size(100_000, 200), targets=True)
        scan(size(500_000, 2000), size(2000, 200), targets=False)

"""Every model on every way of recording a sample, against the truth; see tests/recovery.

Arguments keep to the cases with those words, as in `"cox|weibull" floor '!visits'`.
"""

import sys
from collections import Counter
from itertools import groupby

from joblib import Parallel, delayed

from benchmarks.common import SMOKE, benchmark, report
from tests.recovery.suite import all_cases, run

# docs/validation.md has the cause. The script fails if one of these holds.
KNOWN_MISSES = {("genpareto-floor-lower-closing-whole-simple-all", "family pdf")}


def run_all(cases):
    """Cases with the same options share their sample, so they go to one process."""
    return [(case, run(case)) for case in cases]


def main(when=""):
    cases = [case for case in all_cases() if case.matches(when)][:: 500 if SMOKE else 1]
    jobs = (delayed(run_all)(list(same)) for _, same in groupby(cases, lambda case: case.options))
    counts = Counter()
    for outcomes in Parallel(n_jobs=-1, return_as="generator")(jobs):
        for case, outcome in outcomes:
            known = {answer for name, answer in KNOWN_MISSES if name == str(case)}
            counts["refused" if outcome.refused else "missed" if outcome.failures else "held"] += 1
            counts.update(answers=len(outcome.held), numbers=outcome.numbers, known=len(known))
            counts.update(excused=len(outcome.excused), wrong=len(outcome.failures.keys() ^ known))
            for answer in sorted(outcome.failures.keys() | known):
                label = " (a known miss)" if answer in known else ""
                print(
                    f"{case}, {answer}{label}: {outcome.failures.get(answer, 'holds')}", flush=True
                )
    report("Combinations in which every answer held", counts["held"])
    report("Combinations refused for a listed reason", counts["refused"])
    report("Combinations with a miss", counts["missed"])
    report("Answers that held", counts["answers"], f"{counts['numbers']:,} numbers")
    report("Answers excused by a listed warning", counts["excused"])
    report("Known misses", counts["known"])
    report("Other answers that missed, and known misses that hold", counts["wrong"], at_most=0)


if __name__ == "__main__":
    with benchmark():
        main(" ".join(sys.argv[1:]))

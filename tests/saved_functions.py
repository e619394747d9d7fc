"""Results with a function in their formula, whose bytecode belongs to one version of Python.

`python -m tests.saved_functions FOLDER` opens what other Pythons have left there, and adds its own.
"""

import pickle
import sys
import warnings
from pathlib import Path

import patsy
import pytest
from numpy.testing import assert_allclose

import dtsurv

from .behaviour import assert_same_behaviour
from .catalogue import CASES, contract_data

THIS_PYTHON = sys.implementation.cache_tag
# Compiled from text, so that they are saved by value and name no file.
FUNCTIONS = """
import numpy as np

def dose(z):
    return np.where(z > 0, z, 0)

def capped(limit):
    return lambda z: z.clip(upper=limit)

def by_loop(z):
    return [value if value > 0 else 0.0 for value in z]

below = capped(1)
"""
TERMS = ["dose(z)", "below(z)", "by_loop(z)"]


def results_with_functions():
    names = {"__name__": "__main__"}
    exec(FUNCTIONS, names)
    options = {"u": "u", "v": "v", "eval_env": patsy.EvalEnvironment([names])}
    return [dtsurv.fit(f"x ~ {term}", contract_data(), **options) for term in TERMS]


def check_functions(saved, python):
    """All of them open. They predict on the Python that saved them, and elsewhere say why not."""
    for results, fresh in zip(saved, results_with_functions(), strict=True):
        assert_allclose(results.predict(), fresh.predict(), atol=1e-9)
        assert_allclose(results.bse, fresh.bse)
        results = pickle.loads(pickle.dumps(results))  # saving here does not make the code ours
        if python == THIS_PYTHON:
            assert_allclose(results.predict(contract_data()), fresh.predict(), atol=1e-9)
            continue
        with pytest.raises(ValueError, match="another version of Python. Refit"):
            results.predict(contract_data())
        with pytest.warns(dtsurv.DataWarning, match="cannot predict"):
            results.remove_data()


def exchange(folder):
    warnings.simplefilter("ignore", UserWarning)
    fresh = {str(case): case.fit(contract_data()) for case in CASES}
    for path in Path(folder).glob("*.pickle"):
        results, with_functions = pickle.loads(path.read_bytes())
        check_functions(with_functions, path.stem)
        for name, expected in fresh.items():
            assert_same_behaviour(results[name], expected)
        print(f"{THIS_PYTHON} opened {len(results) + len(with_functions)} results of {path.stem}")
    content = pickle.dumps((fresh, results_with_functions()))
    (Path(folder) / f"{THIS_PYTHON}.pickle").write_bytes(content)


if __name__ == "__main__":
    exchange(sys.argv[1])

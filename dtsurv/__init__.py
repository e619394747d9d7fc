"""Survival analysis for times that are seen only when ``u <= x <= v``.

The public API is the names in ``__all__``. Whatever starts with an underscore is private.
"""

from . import datasets, simulation
from ._engine.common import ConvergenceError
from .api import fit, load
from .base._dates import interval_sampling
from .base._errors import DataError, DataWarning, ExistenceError, ResamplingWarning, WeightWarning
from .base._existence import Existence, check_existence
from .base._grouped import GroupedResults
from .distribution._npmle import DoubleTruncNPMLE
from .distribution._npmle_results import DoubleTruncNPMLEResults

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "DataError",
    "DataWarning",
    "DoubleTruncNPMLE",
    "DoubleTruncNPMLEResults",
    "Existence",
    "ExistenceError",
    "GroupedResults",
    "ResamplingWarning",
    "WeightWarning",
    "check_existence",
    "datasets",
    "fit",
    "interval_sampling",
    "load",
    "simulation",
]

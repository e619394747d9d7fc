"""Survival analysis for times that are seen only when ``u <= x <= v``.

The public API is the names in ``__all__``. Whatever starts with an underscore is private.
"""

from . import datasets, families, simulation
from ._engine.common import ConvergenceError
from .api import fit, load
from .base._dates import interval_sampling
from .base._errors import DataError, DataWarning, ExistenceError, ResamplingWarning, WeightWarning
from .base._existence import Existence, check_existence
from .base._grouped import GroupedResults
from .distribution._comparison import Comparison
from .distribution._length_biased import LengthBiasedNPMLE, LengthBiasedNPMLEResults
from .distribution._npmle import DoubleTruncNPMLE
from .distribution._npmle_results import DoubleTruncNPMLEResults
from .distribution._product_limit import ProductLimit
from .distribution._product_limit_results import ProductLimitResults
from .distribution._semiparametric import DoubleTruncSemiparametric
from .distribution._semiparametric_results import DoubleTruncSemiparametricResults
from .distribution._turnbull import TurnbullNPMLE
from .distribution._turnbull_results import TurnbullNPMLEResults
from .graphics._genome import plot_manhattan, plot_qq
from .regression._cox import IPWCox
from .regression._cox_results import IPWCoxResults
from .regression._dosage import genotype_dosage
from .regression._snp_scan import snp_scan
from .stats._covariate_truncation import CovariateTruncationResults, CovariateTruncationTest
from .stats._ignorable_bias import IgnorableBiasResults, IgnorableBiasTest
from .stats._quasi_independence import QuasiIndependenceResults, QuasiIndependenceTest
from .stats._truncation_gof import TruncationGOF, TruncationGOFResults
from .stats._uniform_truncation import UniformTruncationResults, UniformTruncationTest

__version__ = "0.1.0"

__all__ = [
    "Comparison",
    "ConvergenceError",
    "CovariateTruncationResults",
    "CovariateTruncationTest",
    "DataError",
    "DataWarning",
    "DoubleTruncNPMLE",
    "DoubleTruncNPMLEResults",
    "DoubleTruncSemiparametric",
    "DoubleTruncSemiparametricResults",
    "Existence",
    "ExistenceError",
    "GroupedResults",
    "IPWCox",
    "IPWCoxResults",
    "IgnorableBiasResults",
    "IgnorableBiasTest",
    "LengthBiasedNPMLE",
    "LengthBiasedNPMLEResults",
    "ProductLimit",
    "ProductLimitResults",
    "QuasiIndependenceResults",
    "QuasiIndependenceTest",
    "ResamplingWarning",
    "TruncationGOF",
    "TruncationGOFResults",
    "TurnbullNPMLE",
    "TurnbullNPMLEResults",
    "UniformTruncationResults",
    "UniformTruncationTest",
    "WeightWarning",
    "check_existence",
    "datasets",
    "families",
    "fit",
    "genotype_dosage",
    "interval_sampling",
    "load",
    "plot_manhattan",
    "plot_qq",
    "simulation",
    "snp_scan",
]

"""Survival analysis for times that are seen only when ``u <= x <= v``.

The public API is the names in ``__all__``. Whatever starts with an underscore is private.
"""

from . import datasets, families, simulation
from ._curves._smooth_curve import SmoothCurve
from ._engine.common import ConvergenceError
from ._errors import (
    AssumptionWarning,
    DataError,
    DataWarning,
    ExistenceError,
    ResamplingWarning,
    WeightWarning,
)
from ._input._dates import interval_sampling
from ._weighting._bootstrap_results import BootstrapResults
from ._weighting._existence import Existence, check_existence
from .api import fit, load
from .base._grouped import GroupedResults
from .diagnosis._diagnose import diagnose
from .diagnosis._diagnosis import Diagnosis
from .distribution._comparison import Comparison
from .distribution._competing_risks import CompetingRisks
from .distribution._competing_risks_results import CompetingRisksResults
from .distribution._length_biased import LengthBiasedNPMLE, LengthBiasedNPMLEResults
from .distribution._noniterative import NonIterativeEstimator, NonIterativeResults
from .distribution._npmle import DoubleTruncNPMLE
from .distribution._npmle_results import DoubleTruncNPMLEResults
from .distribution._product_limit import ProductLimit
from .distribution._product_limit_results import ProductLimitResults
from .distribution._semiparametric import DoubleTruncSemiparametric
from .distribution._semiparametric_results import DoubleTruncSemiparametricResults
from .distribution._turnbull import TurnbullNPMLE
from .distribution._turnbull_results import TurnbullNPMLEResults
from .genetics._dosage import genotype_dosage
from .genetics._snp_scan import snp_scan
from .graphics._genome import plot_manhattan, plot_qq
from .parametric._parametric import DoubleTruncParametric
from .parametric._parametric_results import DoubleTruncParametricResults
from .parametric._rank_families import rank_families
from .regression._conditional_cox import ConditionalCox
from .regression._conditional_results import ConditionalCoxResults
from .regression._cox import IPWCox
from .regression._cox_results import IPWCoxResults
from .regression._glm import IPWGLM, IPWGLMResults
from .regression._linear import IPWLinear, IPWLinearResults
from .regression._population_curve import PopulationCurve
from .regression._prediction import Prediction
from .regression._sensitivity import TailSensitivity
from .stats._covariate_truncation import CovariateTruncationResults, CovariateTruncationTest
from .stats._distribution_gof import DistributionGOF, DistributionGOFResults
from .stats._efron_petrosian import EfronPetrosianTest
from .stats._efron_petrosian_results import EfronPetrosianResults
from .stats._group_comparison import GroupComparisonResults, GroupComparisonTest
from .stats._ignorable_bias import IgnorableBiasResults, IgnorableBiasTest
from .stats._limit_sensitivity import LimitSensitivity
from .stats._log_rank import LogRankResults
from .stats._quasi_independence import QuasiIndependenceResults, QuasiIndependenceTest
from .stats._truncation_gof import TruncationGOF, TruncationGOFResults
from .stats._uniform_truncation import UniformTruncationResults, UniformTruncationTest

__version__ = "0.2.0"

__all__ = [
    "IPWGLM",
    "AssumptionWarning",
    "BootstrapResults",
    "Comparison",
    "CompetingRisks",
    "CompetingRisksResults",
    "ConditionalCox",
    "ConditionalCoxResults",
    "ConvergenceError",
    "CovariateTruncationResults",
    "CovariateTruncationTest",
    "DataError",
    "DataWarning",
    "Diagnosis",
    "DistributionGOF",
    "DistributionGOFResults",
    "DoubleTruncNPMLE",
    "DoubleTruncNPMLEResults",
    "DoubleTruncParametric",
    "DoubleTruncParametricResults",
    "DoubleTruncSemiparametric",
    "DoubleTruncSemiparametricResults",
    "EfronPetrosianResults",
    "EfronPetrosianTest",
    "Existence",
    "ExistenceError",
    "GroupComparisonResults",
    "GroupComparisonTest",
    "GroupedResults",
    "IPWCox",
    "IPWCoxResults",
    "IPWGLMResults",
    "IPWLinear",
    "IPWLinearResults",
    "IgnorableBiasResults",
    "IgnorableBiasTest",
    "LengthBiasedNPMLE",
    "LengthBiasedNPMLEResults",
    "LimitSensitivity",
    "LogRankResults",
    "NonIterativeEstimator",
    "NonIterativeResults",
    "PopulationCurve",
    "Prediction",
    "ProductLimit",
    "ProductLimitResults",
    "QuasiIndependenceResults",
    "QuasiIndependenceTest",
    "ResamplingWarning",
    "SmoothCurve",
    "TailSensitivity",
    "TruncationGOF",
    "TruncationGOFResults",
    "TurnbullNPMLE",
    "TurnbullNPMLEResults",
    "UniformTruncationResults",
    "UniformTruncationTest",
    "WeightWarning",
    "check_existence",
    "datasets",
    "diagnose",
    "families",
    "fit",
    "genotype_dosage",
    "interval_sampling",
    "load",
    "plot_manhattan",
    "plot_qq",
    "rank_families",
    "simulation",
    "snp_scan",
]

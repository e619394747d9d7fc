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
from ._input.dates._interval_sampling import interval_sampling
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
from .regression._prediction import Prediction
from .regression._sensitivity import TailSensitivity
from .regression.conditional_cox._model import ConditionalCox
from .regression.conditional_cox._population_curve import PopulationCurve
from .regression.conditional_cox._results import ConditionalCoxResults
from .regression.glm._glm import IPWGLM, IPWGLMResults
from .regression.glm._linear import IPWLinear, IPWLinearResults
from .regression.ipw_cox._model import IPWCox
from .regression.ipw_cox._results import IPWCoxResults
from .stats.efron_petrosian._limit_sensitivity import LimitSensitivity
from .stats.efron_petrosian._model import EfronPetrosianTest
from .stats.efron_petrosian._results import EfronPetrosianResults
from .stats.goodness_of_fit._distribution_gof import DistributionGOF, DistributionGOFResults
from .stats.goodness_of_fit._ignorable_bias import IgnorableBiasResults, IgnorableBiasTest
from .stats.goodness_of_fit._truncation_gof import TruncationGOF, TruncationGOFResults
from .stats.goodness_of_fit._uniform_truncation import (
    UniformTruncationResults,
    UniformTruncationTest,
)
from .stats.groups._group_comparison import GroupComparisonResults, GroupComparisonTest
from .stats.groups._log_rank import LogRankResults
from .stats.independence._covariate_truncation import (
    CovariateTruncationResults,
    CovariateTruncationTest,
)
from .stats.independence._quasi_independence import QuasiIndependenceResults, QuasiIndependenceTest

__version__ = "0.3.0"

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

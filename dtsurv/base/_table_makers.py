"""Results in other packages' tables. statsmodels' ``summary_col`` and maketables need no help."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Callable
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_TRANSLATORS = "stargazer.translators"


def _for_stargazer(results: Any) -> dict[str, Any]:
    limits = results.conf_int()
    known = {
        "dependent_variable": results.model.endog_names,
        "cov_names": results.params.index.to_numpy(),
        "cov_values": results.params,
        "cov_std_err": results.bse,
        "p_values": results.pvalues,
        "conf_int_low_values": limits[0],
        "conf_int_high_values": limits[1],
        "nobs": results.nobs,
    }
    return defaultdict(lambda: None, known)  # R², F and the like have no meaning here


class _AfterImport(MetaPathFinder):
    """Calls a function on a module once someone else has imported it."""

    def __init__(self, name: str, then: Callable[[ModuleType], None]) -> None:
        self.name, self.then = name, then

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == self.name else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        execute = spec.loader.exec_module

        def execute_then(module: ModuleType) -> None:
            execute(module)
            self.then(module)

        spec.loader.exec_module = execute_then  # type: ignore[method-assign]
        return spec


def register_with_stargazer(kind: type) -> None:
    """Stargazer reads only the classes that it is told of, so tell it if the user imports it."""

    def register(translators: ModuleType) -> None:
        if hasattr(translators, "register_class"):  # from 0.0.6 on
            translators.register_class(kind, _for_stargazer)

    if _TRANSLATORS in sys.modules:
        register(sys.modules[_TRANSLATORS])
    else:
        sys.meta_path.insert(0, _AfterImport(_TRANSLATORS, register))

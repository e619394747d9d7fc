"""Results in other packages' tables. statsmodels' ``summary_col`` and maketables need no help."""

from __future__ import annotations

import sys
from collections import defaultdict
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


def _register(translators: ModuleType, kind: type) -> None:
    if hasattr(translators, "register_class"):  # from 0.0.6 on
        translators.register_class(kind, _for_stargazer)


class _AfterImport(MetaPathFinder):
    """Registers a class with Stargazer once someone else has imported that."""

    def __init__(self, kind: type) -> None:
        self.kind = kind

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == _TRANSLATORS else None
        if spec is None or not isinstance(spec.loader, SourceFileLoader):
            return None
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register(module, self.kind)

        spec.loader.exec_module = execute_and_register  # type: ignore[method-assign]
        return spec


def register_with_stargazer(kind: type) -> None:
    """Stargazer reads only the classes that it is told of, so tell it if the user imports it."""
    if _TRANSLATORS in sys.modules:
        _register(sys.modules[_TRANSLATORS], kind)
    else:
        sys.meta_path.insert(0, _AfterImport(kind))

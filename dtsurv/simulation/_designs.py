"""Samplers for the designs of de Uña-Álvarez (2020, 2023)."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._engine.common import Floats

Population = Callable[[int], dict[str, Floats]]


def truncated_sample(population: Population, n: int) -> pd.DataFrame:
    """The first `n` draws from `population` that have ``u <= x <= v``."""
    parts, seen = [], 0
    for _ in range(10_000):
        draws = population(min(max(8 * n, 1000), 1_000_000))
        inside = (draws["u"] <= draws["x"]) & (draws["x"] <= draws["v"])
        parts.append({name: values[inside] for name, values in draws.items()})
        seen += int(inside.sum())
        if seen >= n:
            return pd.DataFrame({k: np.concatenate([p[k] for p in parts])[:n] for k in draws})
    raise ValueError(f"the truncation is too heavy: only {seen} of {n} rows could be drawn")


def _windows(size: int, rho: float, width: float, rng: np.random.Generator) -> dict[str, Floats]:
    u = (1 + width) * rng.random(size) ** rho - width
    return {"u": u, "v": u + width}


def interval_design(
    n: int, rng: np.random.Generator, rho: float = 0.5, width: float = 0.25
) -> pd.DataFrame:
    """Uniform x under interval sampling; G is flat when `rho` is 1."""
    return truncated_sample(lambda k: {"x": rng.random(k), **_windows(k, rho, width, rng)}, n)


def independent_design(
    n: int, rng: np.random.Generator, rho: float = 1.0, shift: float = 1.0
) -> pd.DataFrame:
    """Uniform x with independent limits (Model 2 of 2023); G is flat when `rho` is 1."""

    def population(k: int) -> dict[str, Floats]:
        u = (1 + shift) * rng.random(k) - shift
        return {"x": rng.random(k), "u": u, "v": shift * ((1 - rng.random(k)) ** -rho - 1)}

    return truncated_sample(population, n)

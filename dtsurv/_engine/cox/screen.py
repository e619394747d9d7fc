"""The association of windows with covariates among rows of nearly the same time.

Times are cut into short blocks, and a row counts only if its window covers its whole block. If
windows are independent of times and covariates in the population, those rows could have had each
other's windows, however fast the covariates change with time. So the sums of covariate times limit,
both centred in the block, have a mean of exactly zero and a known covariance over such exchanges.
"""

import numpy as np

from ..common import Floats, Ints, inner_kernel, kernel
from ..ranks import Ranks, counting_sort, midranks

_BLOCK = 8  # centring costs one row of each block, and longer blocks fit into fewer windows
_SAME_LIMIT = 1e-3  # 1 - r² of two limits that count once, as when widths differ by a leap day
_NO_VARIANCE = 1e-9
_MOST_EXCESS = 2  # the rows' own variance over that of the exchanges, before it is allowed for


def window_association(
    ranks: Ranks, limits: list[Floats], weight: Floats, exog: Floats, group: Ints
) -> tuple[float, int]:
    """A chi-squared statistic and its degrees of freedom, which are 0 if nothing can be tested.

    Parameters
    ----------
    ranks : Ranks
    limits : list of ndarray
        One or both limits. Their ranks are used.
    weight : ndarray
        How often each row occurs.
    exog : ndarray
        The covariates. Constant and collinear columns add nothing.
    group : ndarray
        The codes, from 0, of one more factor.
    """
    sorted_weight = weight[ranks.order]
    members, starts = _blocks(ranks, sorted_weight)
    rows, kept_weight = ranks.order[members], sorted_weight[members]
    close = 1e-13 * np.abs(ranks.times[[0, -1]]).max()
    scores = np.zeros((len(rows), 2))
    for k, limit in enumerate(limits):
        scores[:, k] = midranks(limit[ranks.order], sorted_weight, close)[members]
    _centre(scores, kept_weight, starts)
    (first, both), (_, second) = scores.T @ (scores * kept_weight[:, None])
    if first > 0 and both**2 >= (1 - _SAME_LIMIT) * first * second:
        scores[:, 1] = 0

    z, p, n_groups = np.take(exog, rows, axis=0), exog.shape[1], int(group.max()) + 1
    group = group[rows] if n_groups > 1 else np.zeros(len(rows), np.int64)
    sums, cov = np.zeros((p + n_groups, 2)), np.zeros((p + n_groups, p + n_groups, 3))
    _moments(z, group, scores, kept_weight, starts, sums, cov)
    direction, df = _solve(cov, sums)
    statistic = float(np.sum(direction * sums))

    # Where a rare level meets a rare limit, one or two rows make the whole statistic, and it is
    # far from chi-squared. The sum of their squared terms shows that.
    fitted = z @ direction[:p] + np.take(direction[p:], group, axis=0)
    _centre(fitted, kept_weight, starts)
    own_variance = float(kept_weight @ np.einsum("ij,ij->i", fitted, scores) ** 2)
    if own_variance > _MOST_EXCESS * statistic > 0:
        statistic *= _MOST_EXCESS * statistic / own_variance
    return max(statistic, 0.0), df


def _blocks(ranks: Ranks, weight: Floats) -> tuple[Ints, Ints]:
    """The rows that count, block by block, and where each block starts among them."""
    counts = ranks.counts(weight)
    filled = ((np.cumsum(counts) - counts) / _BLOCK + 1e-9).astype(np.int64)
    opens = counts >= _BLOCK - 1e-9  # a large tie stands alone, and so loses no row
    opens[0] = True
    opens[1:] |= filled[1:] != filled[:-1]
    edges = np.append(np.flatnonzero(opens), len(counts))
    block = (np.cumsum(opens, dtype=np.int32) - 1).take(ranks.rank)
    covers = (ranks.lo <= edges.take(block)) & (ranks.hi >= edges[1:].take(block))
    block[~covers] = len(edges) - 1  # one more block, which is left out
    members, starts = counting_sort(block, len(edges))
    return members[: starts[-2]], starts[:-1]


@kernel
def _centre(values: Floats, weight: Floats, starts: Ints) -> None:
    """Subtract each block's mean, so that what is constant in a block becomes exactly zero."""
    for b in range(len(starts) - 1):
        if starts[b] == starts[b + 1]:
            continue
        for k in range(values.shape[1]):
            origin, total, size = values[starts[b], k], 0.0, 0.0
            for i in range(starts[b], starts[b + 1]):
                total += weight[i] * (values[i, k] - origin)
                size += weight[i]
            # Fractional weights can leave a block less than one row, and no variance.
            mean, counts = total / size, size > 1 + 1e-9
            for i in range(starts[b], starts[b + 1]):
                values[i, k] = (values[i, k] - origin - mean) if counts else 0.0


@inner_kernel
def _add_products(
    cov: Floats, columns: Ints, values: Floats, used: int, uu: float, uv: float, vv: float
) -> None:
    for j in range(used):
        for k in range(j + 1):
            product = values[j] * values[k]
            cov[columns[j], columns[k], 0] += uu * product
            cov[columns[j], columns[k], 1] += uv * product
            cov[columns[j], columns[k], 2] += vv * product


@kernel
def _moments(
    z: Floats, group: Ints, scores: Floats, weight: Floats, starts: Ints, sums: Floats, cov: Floats
) -> None:
    """Sum covariates times centred `scores`, and their covariance over exchanges in blocks.

    The indicators of `group` follow the columns of `z`. `cov` gets each pair of columns once, in
    either order, for each pair of limits. Rows are measured from the first of their block, which
    keeps the precision of large covariates and leaves most indicators at zero, to be skipped.
    """
    p, width = z.shape[1], len(sums)
    columns, values, totals = np.empty(width, np.int64), np.empty(width), np.zeros(width)
    for b in range(len(starts) - 1):
        first = starts[b]
        size = uu = uv = vv = 0.0
        for i in range(first, starts[b + 1]):
            size += weight[i]
            uu += weight[i] * scores[i, 0] * scores[i, 0]
            uv += weight[i] * scores[i, 0] * scores[i, 1]
            vv += weight[i] * scores[i, 1] * scores[i, 1]
        if uu + vv == 0:
            continue
        uu, uv, vv = uu / (size - 1), uv / (size - 1), vv / (size - 1)
        for i in range(first + 1, starts[b + 1]):
            used, w = 0, weight[i]
            for a in range(p):
                if z[i, a] != z[first, a]:
                    columns[used], values[used] = a, z[i, a] - z[first, a]
                    used += 1
            if group[i] != group[first]:
                columns[used], values[used] = p + group[i], 1.0
                columns[used + 1], values[used + 1] = p + group[first], -1.0
                used += 2
            for j in range(used):
                totals[columns[j]] += w * values[j]
                sums[columns[j], 0] += w * values[j] * scores[i, 0]
                sums[columns[j], 1] += w * values[j] * scores[i, 1]
            _add_products(cov, columns, values, used, w * uu, w * uv, w * vv)
        used = 0
        for a in range(width):
            if totals[a] != 0:
                columns[used], values[used], totals[a] = a, totals[a], 0.0
                used += 1
        _add_products(cov, columns, values, used, -uu / size, -uv / size, -vv / size)


def _solve(pairs: Floats, sums: Floats) -> tuple[Floats, int]:
    """A generalised inverse of the covariance times `sums`, and the covariance's rank."""
    width = len(sums)
    full = pairs + pairs.transpose(1, 0, 2)
    full[np.arange(width), np.arange(width)] /= 2
    cov = full[:, :, [[0, 1], [1, 2]]].transpose(0, 2, 1, 3).reshape(2 * width, 2 * width)
    varies = np.flatnonzero(cov.diagonal() > 0)
    scale = np.sqrt(cov.diagonal()[varies])
    variances, axes = np.linalg.eigh(cov[np.ix_(varies, varies)] / np.outer(scale, scale))
    axes, variances = axes[:, variances > _NO_VARIANCE], variances[variances > _NO_VARIANCE]
    direction = np.zeros(2 * width)
    direction[varies] = axes @ ((sums.ravel()[varies] / scale) @ axes / variances) / scale
    return direction.reshape(width, 2), len(variances)

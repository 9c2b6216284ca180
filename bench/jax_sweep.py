"""The same plain Gibbs sweep in JAX: jitted, batched over curves and chains, in float64, on the CPU.

Prints the curves per second of the faster of two formulations. Its speed does not depend on the data's values.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular

jax.config.update("jax_enable_x64", True)
jax.config.update("jax_platforms", "cpu")
Array = Any
CHAINS = 4


def draw_by_lapack(q: Array, b: Array, z: Array) -> Array:
    factor = jax.lax.linalg.cholesky(q, symmetrize_input=False)
    y = solve_triangular(factor, b[..., None], lower=True)
    return solve_triangular(factor, y + z[..., None], lower=True, trans=1)[..., 0]


def draw_by_lanes(q: Array, b: Array, z: Array) -> Array:
    """Unrolled over K with the curves last, so that XLA vectorises across curves instead of calling LAPACK for each."""
    rank = b.shape[1]
    bordered = jnp.concatenate([q, b[:, None, :]], axis=1).transpose(2, 1, 0)
    columns: list[Array] = []
    for j in range(rank):
        column = bordered[j, j:] - sum(left[j - k :] * left[j - k] for k, left in enumerate(columns))
        columns.append(column * jax.lax.rsqrt(column[0]))
    solved = jnp.zeros((0, len(b)))
    for j in reversed(range(rank)):
        entry = (columns[j][-1] + z[:, j] - (columns[j][1:-1] * solved).sum(axis=0)) / columns[j][0]
        solved = jnp.concatenate([entry[None], solved])
    return solved.T


def curves_per_second(count: int, rank: int, draw: Callable[..., Array]) -> float:
    basis = jax.random.normal(jax.random.key(0), (count, 2 * rank, rank)) / jnp.arange(1, rank + 1)
    values = jax.random.normal(jax.random.key(1), (count, 2 * rank))
    data = jnp.einsum("npk,npl->nkl", basis, basis), jnp.einsum("npk,np->nk", basis, values), (values**2).sum()
    identity, degrees = jnp.eye(rank), 4 + rank

    def sweep(
        state: tuple[Array, ...], key: Array, grams: Array, projections: Array, squares: Array
    ) -> tuple[Array, ...]:
        root, mean, r, s = state
        keys = jax.random.split(key, 6)
        q = root.T @ root + r * grams
        curves = draw(q, r * projections + root.T @ mean, jax.random.normal(keys[0], projections.shape))
        error = squares + (curves * ((grams * curves[:, None, :]).sum(axis=-1) - 2 * projections)).sum()
        r = jax.random.gamma(keys[1], 1 + count * rank) / (1 + error / 2)
        total = curves.sum(axis=0)
        scatter = jnp.linalg.cholesky(s * identity + curves.T @ curves - jnp.outer(total, total) / (count + 1))
        diagonal = jnp.sqrt(2 * jax.random.gamma(keys[2], (degrees + count - rank + 1 + jnp.arange(rank)) / 2))
        bartlett = jnp.tril(jax.random.normal(keys[3], (rank, rank)), -1) + jnp.diag(diagonal)
        root = solve_triangular(scatter, bartlett.T, lower=True, trans=1).T
        mean = root @ total / (count + 1) + jax.random.normal(keys[4], (rank,)) / jnp.sqrt(count + 1)
        return root, mean, r, jax.random.gamma(keys[5], 1 + rank * degrees / 2) / (1 + (root**2).sum() / 2)

    step = jax.jit(jax.vmap(sweep, in_axes=(0, 0, None, None, None)))
    state = jnp.tile(identity, (CHAINS, 1, 1)), jnp.zeros((CHAINS, rank)), jnp.ones(CHAINS), jnp.ones(CHAINS)
    seconds = []
    for index in range(6):
        keys = jax.random.split(jax.random.key(index), CHAINS).block_until_ready()
        start = time.perf_counter()
        state = jax.block_until_ready(step(state, keys, *data))
        seconds.append(time.perf_counter() - start)
    assert jnp.isfinite(state[0]).all()
    return count * CHAINS / min(seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", type=int)
    parser.add_argument("rank", type=int)
    size = parser.parse_args()
    # Unrolling a larger K takes minutes to compile.
    ways = [draw_by_lapack, draw_by_lanes] if size.rank <= 20 else [draw_by_lapack]
    print(max(curves_per_second(size.curves, size.rank, way) for way in ways))

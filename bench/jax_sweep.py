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
TILE = 16  # curves at a time, so that they stay in cache: three times as fast as all at once


def draw_by_lapack(precision: Array, shift: Array, r: Array, z: Array, grams: Array, projections: Array) -> Array:
    """The curves come first. Returns the draws, and the sum of |z|^2 - |y|^2, from which the error follows."""
    factor = jax.lax.linalg.cholesky(precision + r * grams, symmetrize_input=False)
    y = solve_triangular(factor, (shift + r * projections)[..., None], lower=True)
    return solve_triangular(factor, y + z[..., None], lower=True, trans=1)[..., 0], (z**2).sum() - (y**2).sum()


def draw_by_lanes(precision: Array, shift: Array, r: Array, z: Array, grams: Array, projections: Array) -> Array:
    """The curves come last and K is unrolled, so that XLA vectorises across curves instead of calling LAPACK."""
    rank = len(shift)
    columns: list[Array] = []
    for j in range(rank):
        column = jnp.concatenate([precision[j, j:, None] + r * grams[j, j:], shift[j] + r * projections[j : j + 1]])
        column -= sum(left[j - k :] * left[j - k] for k, left in enumerate(columns))
        columns.append(jax.lax.optimization_barrier(column * jax.lax.rsqrt(column[0])))
    solved = jnp.zeros((0, z.shape[1]))
    for j in reversed(range(rank)):
        entry = (columns[j][-1] + z[j] - (columns[j][1:-1] * solved).sum(axis=0)) / columns[j][0]
        solved = jnp.concatenate([entry[None], solved])
    return solved.T, (z**2).sum() - sum((column[-1] ** 2).sum() for column in columns)


def curves_per_second(count: int, rank: int, draw: Callable[..., Array]) -> float:
    basis = jax.random.normal(jax.random.key(0), (count // TILE, TILE, 2 * rank, rank)) / jnp.arange(1, rank + 1)
    values = jax.random.normal(jax.random.key(1), basis.shape[:3])
    tiles = jnp.einsum("tnpk,tnpl->tnkl", basis, basis), jnp.einsum("tnpk,tnp->tnk", basis, values)
    if draw is draw_by_lanes:
        tiles = jnp.moveaxis(tiles[0], 1, -1), jnp.moveaxis(tiles[1], 1, -1)
    squares, identity, degrees = float((values**2).sum()), jnp.eye(rank), 4 + rank

    def sweep(state: tuple[Array, ...], key: Array, grams: Array, projections: Array) -> tuple[Array, ...]:
        root, mean, r, s = state
        keys = jax.random.split(key, 6)
        precision, shift = root.T @ root, root.T @ mean
        # From 32 random bits each, as ours are.
        z = jax.random.normal(keys[0], projections.shape, jnp.float32).astype(float)
        draws, excess = jax.lax.map(lambda tile: draw(precision, shift, r, *tile), (z, grams, projections))
        curves = draws.reshape(count, rank)
        total, outer = curves.sum(axis=0), curves.T @ curves
        error = squares + (excess.sum() - (precision * outer).sum() + 2 * shift @ total) / r
        r = jax.random.gamma(keys[1], 1 + count * rank) / (1 + error / 2)
        scatter = jnp.linalg.cholesky(s * identity + outer - jnp.outer(total, total) / (count + 1))
        diagonal = jnp.sqrt(2 * jax.random.gamma(keys[2], (degrees + count - rank + 1 + jnp.arange(rank)) / 2))
        bartlett = jnp.tril(jax.random.normal(keys[3], (rank, rank)), -1) + jnp.diag(diagonal)
        root = solve_triangular(scatter, bartlett.T, lower=True, trans=1).T
        mean = root @ total / (count + 1) + jax.random.normal(keys[4], (rank,)) / jnp.sqrt(count + 1)
        return root, mean, r, jax.random.gamma(keys[5], 1 + rank * degrees / 2) / (1 + (root**2).sum() / 2)

    step = jax.jit(jax.vmap(sweep, in_axes=(0, 0, None, None)))
    state = jnp.tile(identity, (CHAINS, 1, 1)), jnp.zeros((CHAINS, rank)), jnp.ones(CHAINS), jnp.ones(CHAINS)
    seconds: list[float] = []
    while len(seconds) < 3 or sum(seconds[1:]) < 2:
        keys = jax.random.split(jax.random.key(len(seconds)), CHAINS).block_until_ready()
        start = time.perf_counter()
        state = jax.block_until_ready(step(state, keys, *tiles))
        seconds.append(time.perf_counter() - start)
    assert jnp.isfinite(state[0]).all()
    return count * CHAINS / min(seconds)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("curves", type=int, help="a multiple of 16")
    parser.add_argument("rank", type=int)
    size = parser.parse_args()
    # Unrolling a larger K takes minutes to compile.
    ways = [draw_by_lapack, draw_by_lanes] if size.rank <= 20 else [draw_by_lapack]
    print(max(curves_per_second(size.curves, size.rank, way) for way in ways))

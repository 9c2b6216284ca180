"""What the zoo's generators are made of."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Rng = np.random.Generator
Curve = Callable[[Array], Array]
DrawCurve = Callable[[Rng], Curve]


@dataclass(frozen=True)
class Generator:
    """A population of true curves on the domain from `start` to `end`."""

    name: str
    start: float
    end: float
    draw_curve: DrawCurve

    def __call__(self, rng: Rng, count: int) -> list[Curve]:
        return [self.draw_curve(rng) for _ in range(count)]


@dataclass
class Collection:
    generators: list[Generator] = field(default_factory=list)

    def add(self, start: float, end: float) -> Callable[[DrawCurve], Generator]:
        """Decorates a function that draws one curve."""

        def register(draw_curve: DrawCurve) -> Generator:
            self.generators.append(Generator(draw_curve.__name__, start, end, draw_curve))
            return self.generators[-1]

        return register


def around(rng: Rng, median: float, spread: float) -> float:
    """A positive parameter whose logarithm has the standard deviation `spread`."""
    return median * rng.lognormal(0, spread)


def wiggle(rng: Rng, sd: float, length: float, smoothness: float = 10, waves: int = 24) -> Curve:
    """A sum of random waves with a Matern covariance; Gaussian in the limit of many."""
    frequencies = rng.standard_t(2 * smoothness, waves) / length
    phases = rng.uniform(0, 2 * np.pi, waves)
    weights = rng.normal(0, sd * np.sqrt(2 / waves), waves)
    return lambda t: np.cos(np.outer(t, frequencies) + phases) @ weights


def bump(t: Array, centre: float, width: float) -> Array:
    return np.exp(-0.5 * ((t - centre) / width) ** 2)


def sigmoid(t: Array, centre: float, width: float) -> Array:
    return 0.5 + 0.5 * np.tanh((t - centre) / (2 * width))


def since(t: Array, onset: float) -> Array:
    return np.maximum(t - onset, 0)


def surge(t: Array, onset: float, rise: float, fall: float) -> Array:
    """Zero until `onset`; then it rises and falls with the two time constants."""
    elapsed = since(t, onset)
    return np.exp(-elapsed / fall) * -np.expm1(-elapsed / rise)


def total(parts: list[Array]) -> Array:
    return np.asarray(np.sum(parts, axis=0))

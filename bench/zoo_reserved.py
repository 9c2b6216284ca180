"""The zoo's generators that are reserved for scoring a finished change: use them for no decision."""

import numpy as np
from zoo_tools import Array, Collection, Curve, Rng, around, bump, sigmoid, since, surge, total, wiggle

RESERVED = Collection()


@RESERVED.add(65, 95)
def melting_of_dna(rng: Rng) -> Curve:
    """Fluorescence by degrees Celsius: a falling baseline and two domains that melt."""
    size, first, share = around(rng, 1000, 0.2), rng.normal(78, 0.8), rng.uniform(0.2, 0.6)
    second = first + rng.normal(6, 0.4)
    return (
        lambda t: size * (1.9 - t / 70) * (1 - share * sigmoid(t, first, 0.6) - (1 - share) * sigmoid(t, second, 0.5))
    )


@RESERVED.add(0, 180)
def glucose_tolerance(rng: Rng) -> Curve:
    """Blood glucose in mmol/L, by minutes since a drink: a rise, and a dip below the fasting level."""
    fasting, rise, period = rng.normal(5, 0.5), around(rng, 5, 0.35), around(rng, 230, 0.2)
    return lambda t: fasting + rise * np.exp(-t / 80) * np.sin(2 * np.pi * t / period)


@RESERVED.add(-100, 600)
def evoked_potential(rng: Rng) -> Curve:
    """A scalp's voltage in microvolts, by milliseconds since a flash, over a background rhythm."""
    waves = [(100, 14, 3), (170, 20, -5), (340, 60, 7)]
    drawn = [(at * around(rng, 1, 0.06), width, height * around(rng, 1, 0.35)) for at, width, height in waves]
    background = wiggle(rng, 0.7, 30)
    return lambda t: background(t) + total([height * bump(t, at, width) for at, width, height in drawn])


@RESERVED.add(0.25, 30)
def yield_curve(rng: Rng) -> Curve:
    """An interest rate in percent, by years to maturity, after Nelson and Siegel."""
    level, slope, hump, pace = rng.normal(4, 1), rng.normal(-1.5, 1.2), rng.normal(0, 1.5), around(rng, 2, 0.3)
    return lambda t: level + (slope + hump) * -np.expm1(-t / pace) * pace / t - hump * np.exp(-t / pace)


@RESERVED.add(0, 25)
def turbine_output(rng: Rng) -> Curve:
    """A wind turbine's power in MW, by metres a second: nothing, a cubic rise and a flat top."""
    start, rated, most = rng.normal(3, 0.3), rng.normal(12, 0.7), around(rng, 2.5, 0.04)
    return lambda t: most * np.clip((t**3 - start**3) / (rated**3 - start**3), 0, 1)


@RESERVED.add(-15, 80)
def supernova(rng: Rng) -> Curve:
    """Flux by days from the peak, with a shoulder a month later."""
    size, stretch, shoulder = around(rng, 50, 0.4), around(rng, 1, 0.1), rng.uniform(0.1, 0.3)
    return lambda t: size * (
        sigmoid(t / stretch, -7, 2) * np.exp(-t / stretch / 22) + shoulder * bump(t / stretch, 26, 7)
    )


@RESERVED.add(0, 365)
def crop_greenness(rng: Rng) -> Curve:
    """A field's vegetation index, by day of the year: green-up, and a harvest that comes within days."""
    soil, canopy, spring, harvest = (
        rng.normal(0.2, 0.03),
        rng.normal(0.6, 0.07),
        rng.normal(125, 10),
        rng.normal(255, 12),
    )
    own = wiggle(rng, 0.015, 25)
    return lambda t: soil + canopy * sigmoid(t, spring, 11) * (1 - sigmoid(t, harvest, 4)) + own(t)


@RESERVED.add(0, 6)
def forced_expiration(rng: Rng) -> Curve:
    """Air flow in litres a second, by seconds: a burst and a long tail."""
    size, onset, rise, fall = (
        around(rng, 11, 0.2),
        rng.uniform(0.15, 0.3),
        around(rng, 0.07, 0.3),
        around(rng, 0.6, 0.3),
    )
    return lambda t: size * surge(t, onset, rise, fall)


@RESERVED.add(0, 305)
def lactation(rng: Rng) -> Curve:
    """A cow's milk in kg a day, by days since calving, after Wood. Some cows fall ill for a while."""
    size, power, decay = around(rng, 17, 0.2), rng.normal(0.22, 0.03), around(rng, 0.004, 0.2)
    loss, onset, own = (rng.random() < 0.2) * rng.uniform(0.2, 0.5), rng.uniform(20, 250), wiggle(rng, 0.03, 20, 1.5)
    return lambda t: size * (t + 1) ** power * np.exp(-decay * t) * (1 - loss * surge(t, onset, 2, 15) + own(t))


@RESERVED.add(0, 600)
def sensorgram(rng: Rng) -> Curve:
    """A binding assay's response, by seconds: association from 60 to 300, and then dissociation."""
    size, on, off, drift = around(rng, 80, 0.7), around(rng, 0.02, 0.5), around(rng, 0.004, 0.3), rng.normal(0, 0.002)
    return lambda t: drift * t + size * -np.expm1(-on * np.minimum(since(t, 60), 240)) * np.exp(-off * since(t, 300))


@RESERVED.add(0, 4)
def sweep_of_a_whistle(rng: Rng) -> Curve:
    """A pressure wave whose frequency rises with time, by milliseconds."""
    size, phase, pace = around(rng, 1, 0.25), rng.normal(0, 0.3), around(rng, 1.3, 0.03)
    return lambda t: size * np.sin(phase + 2 * t + pace * t**2) * np.exp(-t / 6)


@RESERVED.add(0, 100)
def tree_rings(rng: Rng) -> Curve:
    """A ring's width in mm, by years of age: a decline with rough departures that shrink with it."""
    young, old, pace, own = around(rng, 3, 0.3), around(rng, 0.7, 0.3), around(rng, 25, 0.3), wiggle(rng, 0.2, 6, 1)

    def curve(t: Array) -> Array:
        return (old + young * np.exp(-t / pace)) * np.exp(own(t))

    return curve

"""The zoo's generators that are kept out of tuning: do not read them, or study their cases, to choose a default."""

import numpy as np
from zoo_tools import Array, Collection, Curve, Rng, around, bump, sigmoid, since, surge, total, wiggle

HELD_OUT = Collection()


@HELD_OUT.add(0, 120)
def battery_discharge_trace(rng: Rng) -> Curve:
    """A cell's voltage, by minutes: a quick drop, a long plateau and a knee."""
    plateau, sag, empty = rng.normal(3.85, 0.04), around(rng, 0.003, 0.15), rng.normal(116, 4)
    own = wiggle(rng, 0.008, 20)
    return lambda t: plateau + 0.3 * np.exp(-t / 4) - sag * t - 0.9 * sigmoid(t, empty, 4) + own(t)


@HELD_OUT.add(0, 50)
def titration(rng: Rng) -> Curve:
    """The pH of an acid with two protons, by mL of base."""
    equivalence, first = rng.normal(18, 0.7), rng.normal(2.2, 0.15)
    return lambda t: first + 0.65 * (np.arcsinh((t - equivalence) / 0.7) + np.arcsinh((t - 2 * equivalence) / 0.7) + 8)


@HELD_OUT.add(0, 168)
def storm_runoff_curve(rng: Rng) -> Curve:
    """A river's flow in cubic metres a second, by hours, after two storms."""
    base, lag, fall = around(rng, 12, 0.4), around(rng, 4, 0.4), around(rng, 16, 0.3)
    first, second = around(rng, 90, 0.5), around(rng, 50, 0.5)
    return lambda t: base + first * surge(t, 20 + lag, 5, fall) ** 2 + second * surge(t, 85 + lag, 5, fall) ** 2


@HELD_OUT.add(-4, 4)
def planet_transit(rng: Rng) -> Curve:
    """A star's relative flux, by hours from the middle of a transit."""
    depth, half_length, own = around(rng, 0.01, 0.25), around(rng, 1.4, 0.1), wiggle(rng, 4e-4, 2)

    def curve(t: Array) -> Array:
        hidden = np.clip((half_length - np.abs(t)) / 0.3, 0, 1)
        return 1 - depth * hidden * (1 - 0.25 * (t / half_length) ** 2) + own(t)

    return curve


@HELD_OUT.add(0, 24)
def solar_power(rng: Rng) -> Curve:
    """A roof's output in kW, by hours: nothing at night, and clouds by day."""
    peak, half_day, clouds = around(rng, 4, 0.2), rng.uniform(5, 7.5), wiggle(rng, 1.2, 1.5, smoothness=1.5)
    return lambda t: peak * np.maximum(1 - ((t - 12.5) / half_day) ** 2, 0) * sigmoid(clouds(t), -1.5, 1)


@HELD_OUT.add(0, 25)
def stress_and_strain_curve(rng: Rng) -> Curve:
    """Stress in MPa, by percent strain: elastic, hardening, then necking."""
    stiffness, strength = around(rng, 200, 0.08), around(rng, 300, 0.1)
    hardening, neck = around(rng, 160, 0.15), rng.normal(17, 1.5)

    def curve(t: Array) -> Array:
        plastic = hardening * (1 - np.exp(-since(t, strength / stiffness) / 5))
        return np.minimum(stiffness * t, strength) + plastic - 1.8 * since(t, neck) ** 2

    return curve


@HELD_OUT.add(0, 168)
def weekly_traffic(rng: Rng) -> Curve:
    """Vehicles an hour, by hours from Monday: rush hours, and a quiet weekend."""
    size, inbound, own = around(rng, 900, 0.3), rng.uniform(0.3, 0.7), wiggle(rng, 0.06, 20)

    def curve(t: Array) -> Array:
        hour = t % 24
        rush = inbound * bump(hour, 8, 1.6) + (1 - inbound) * bump(hour, 17.5, 2)
        return size * (0.08 + 0.45 * bump(hour, 13, 4) + 1.3 * rush * (t < 120)) * (1 + own(t))

    return curve


@HELD_OUT.add(0, 100)
def mortality(rng: Rng) -> Curve:
    """The logarithm of a country's death rate, by years of age."""
    infant, accidents = around(rng, 0.01, 0.6), around(rng, 7e-4, 0.5)
    senescence, ageing, own = around(rng, 4e-5, 0.35), rng.normal(0.093, 0.003), wiggle(rng, 0.05, 12)
    return lambda t: np.log(infant / (1 + t) ** 2 + accidents * bump(t, 23, 5) + senescence * np.exp(ageing * t)) + own(
        t
    )


@HELD_OUT.add(10, 500)
def frequency_response(rng: Rng) -> Curve:
    """A bracket's gain in dB, by hertz: resonances with notches between them."""
    modes, damping = np.array([70, 210, 380]) * rng.lognormal(0, 0.03, 3), around(rng, 0.045, 0.2)
    weights = np.array([1, 0.4, 0.2]) * rng.lognormal(0, 0.15, 3)

    def curve(t: Array) -> Array:
        ratio = np.outer(t, 1 / modes)
        return np.asarray(20 * np.log10(np.abs((1 / (1 - ratio**2 + 2j * damping * ratio)) @ weights)))

    return curve


@HELD_OUT.add(0, 365)
def epidemic_waves(rng: Rng) -> Curve:
    """A region's daily cases per million, by days."""
    waves = [(rng.normal(at, 12), around(rng, size, 0.6)) for at, size in [(60, 500), (210, 900), (310, 600)]]
    rise, fall = around(rng, 7, 0.2), around(rng, 16, 0.2)
    return lambda t: 5 + total([size * sigmoid(t, at, rise) * sigmoid(t, at, -fall) for at, size in waves])


@HELD_OUT.add(0, 1000)
def ocean_profile(rng: Rng) -> Curve:
    """Sea temperature in degrees, by metres of depth: a mixed layer above a thermocline."""
    surface, deep = rng.normal(22, 2.5), rng.normal(4, 0.4)
    mixed, thickness, own = around(rng, 60, 0.4), around(rng, 170, 0.25), wiggle(rng, 0.15, 80, smoothness=1.5)
    return lambda t: deep + (surface - deep) * np.exp(-since(t, mixed) / thickness) + own(t)


@HELD_OUT.add(0, 20)
def breathing(rng: Rng) -> Curve:
    """Exhaled carbon dioxide in mmHg, by seconds: rounded square waves at each patient's own rate."""
    plateau, period, phase = rng.normal(38, 4), around(rng, 5, 0.06), rng.normal(0, 0.3)
    return lambda t: plateau * sigmoid(np.sin(2 * np.pi * t / period + phase), -0.1, 0.17)

"""The zoo's generators on which the defaults may be tuned. Each function draws one true curve."""

import numpy as np
from zoo_tools import Array, Collection, Curve, Rng, around, bump, sigmoid, since, surge, total, wiggle

TUNING = Collection()


@TUNING.add(0, np.pi / 2)
def paper_process(rng: Rng) -> Curve:
    """The paper's stationary Gaussian process."""
    own = wiggle(rng, np.sqrt(5), 0.5, smoothness=3.5, waves=200)
    return lambda t: 3 * np.sin(4 * t) + own(t)


@TUNING.add(0, 48)
def oral_dose(rng: Rng) -> Curve:
    """A drug's level in mg/L, by hours since one tablet."""
    size, lag = around(rng, 10, 0.3), around(rng, 0.25, 0.4)
    rise, fall = around(rng, 0.8, 0.4), around(rng, 9, 0.3)
    return lambda t: size * surge(t, lag, rise, fall)


@TUNING.add(0, 96)
def repeated_doses(rng: Rng) -> Curve:
    """A drug's level in ng/mL, by hours: six doses, then washout."""
    doses = 12 * np.arange(6) + np.abs(rng.normal(0, 0.3, 6))
    sizes = around(rng, 150, 0.3) * rng.lognormal(0, 0.1, 6)
    rise, fall = around(rng, 1.2, 0.3), around(rng, 11, 0.25)
    return lambda t: total([size * surge(t, dose, rise, fall) for dose, size in zip(doses, sizes, strict=True)])


@TUNING.add(0, 1440)
def logistic_growth(rng: Rng) -> Curve:
    """A culture's optical density, by minutes."""
    plateau, middle, width = around(rng, 1.2, 0.15), rng.normal(520, 70), around(rng, 60, 0.2)
    own = wiggle(rng, 0.02, 250)
    return lambda t: 0.05 + plateau * sigmoid(t, middle, width) * (1 + own(t))


@TUNING.add(1, 19)
def growth_spurt(rng: Rng) -> Curve:
    """A child's height in cm, by years."""
    infant, child, spurt = rng.normal(75, 2.5), rng.normal(78, 5), rng.normal(27, 3)
    puberty, width = rng.normal(13, 1.1), around(rng, 0.8, 0.15)
    own = wiggle(rng, 0.4, 2)
    return lambda t: infant + child * (1 - np.exp((1 - t) / 7)) + spurt * sigmoid(t, puberty, width) + own(t)


@TUNING.add(0, 100)
def dose_response(rng: Rng) -> Curve:
    """Percent viability, by a dose in micromoles."""
    top, bottom = rng.normal(100, 5), rng.normal(10, 5)
    half_dose, slope = around(rng, 8, 0.6), around(rng, 1.6, 0.2)
    return lambda t: bottom + (top - bottom) / (1 + (t / half_dose) ** slope)


@TUNING.add(0, 48)
def daily_rhythm(rng: Rng) -> Curve:
    """Body temperature in degrees, by hours."""
    level, swing, peak = rng.normal(36.8, 0.15), around(rng, 0.45, 0.25), rng.normal(17, 1.3)
    own = wiggle(rng, 0.05, 4)

    def curve(t: Array) -> Array:
        angle = 2 * np.pi * (t - peak) / 24
        return level + swing * (np.cos(angle) + 0.3 * np.cos(2 * angle + 2)) + own(t)

    return curve


@TUNING.add(2005, 2017)
def many_cycles(rng: Rng) -> Curve:
    """A station's temperature in degrees, over twelve years."""
    level, swing, delay = rng.normal(11, 2.5), around(rng, 9, 0.2), rng.normal(0.05, 0.025)
    own = wiggle(rng, 0.5, 1.5)
    return lambda t: level - swing * np.cos(2 * np.pi * (t - delay)) + own(t)


@TUNING.add(0, 0.02)
def ringing(rng: Rng) -> Curve:
    """A circuit's voltage after a kick, by seconds."""
    size, hertz, damping = around(rng, 2, 0.15), around(rng, 350, 0.05), around(rng, 0.006, 0.2)
    return lambda t: size * np.exp(-t / damping) * np.sin(2 * np.pi * hertz * t)


@TUNING.add(20, 30)
def narrow_peak(rng: Rng) -> Curve:
    """Diffraction counts, by angle in degrees."""
    height, centre, width = around(rng, 4000, 0.3), rng.normal(24.2, 0.03), around(rng, 0.16, 0.1)
    background = around(rng, 500, 0.2)
    return lambda t: background * (1 - 0.03 * (t - 20)) + height * bump(t, centre, width)


@TUNING.add(0, 60)
def step(rng: Rng) -> Curve:
    """Pressure in kPa, by seconds: a valve opens at a fixed time."""
    before, jump = rng.normal(101, 3), around(rng, 30, 0.2)
    own = wiggle(rng, 0.8, 12)
    return lambda t: before + jump * (t >= 23) + own(t)


@TUNING.add(1100, 2500)
def spectrum(rng: Rng) -> Curve:
    """Near-infrared absorbance, by nm: overlapping bands on a tilted baseline."""
    bands = [(1210, 35, 0.15), (1450, 55, 0.5), (1730, 25, 0.2), (1940, 50, 0.8), (2100, 70, 0.35), (2310, 22, 0.25)]
    drawn = [(centre, width, around(rng, height, 0.15)) for centre, width, height in bands]
    offset, tilt = rng.normal(0.3, 0.06), rng.normal(2e-4, 4e-5)
    return lambda t: offset + tilt * (t - 1100) + total([height * bump(t, at, width) for at, width, height in drawn])


@TUNING.add(0, 15)
def chromatogram(rng: Rng) -> Curve:
    """Absorbance in mAU, by minutes: peaks whose retention times drift together."""
    peaks = [(1.8, 40), (4.6, 120), (5.4, 60), (9.1, 200), (12.3, 30)]
    stretch, baseline = around(rng, 1, 0.008), wiggle(rng, 1.5, 5)
    drawn = [(stretch * at, around(rng, height, 0.35)) for at, height in peaks]
    return lambda t: baseline(t) + total([height * bump(t, at, 0.12 + 0.012 * at) for at, height in drawn])


@TUNING.add(0, 180)
def ramp_and_hold(rng: Rng) -> Curve:
    """An oven's temperature in degrees, by minutes."""
    kinks = np.array([0, 15, 55, 115, 150, 180]) + np.r_[0, rng.normal(0, 2, 4), 0]
    room, hold, last = rng.normal(22, 2), rng.normal(180, 10), rng.normal(60, 8)
    own = wiggle(rng, 1, 20)
    return lambda t: np.interp(t, kinks, [room, room, hold, hold, last, last]) + own(t)


@TUNING.add(0, 26)
def two_clusters(rng: Rng) -> Curve:
    """A symptom score, by weeks: some patients respond, and the others relapse."""
    responds, first, gain = rng.random() < 0.55, rng.normal(28, 2.5), around(rng, 16, 0.15)
    own = wiggle(rng, 1, 6)
    if responds:
        return lambda t: first - gain * (1 - np.exp(-t / 5)) + own(t)
    return lambda t: first - 0.35 * gain * bump(t, 6, 3) + 0.1 * t + own(t)


@TUNING.add(0, 800)
def shifted_timing(rng: Rng) -> Curve:
    """An evoked potential in microvolts, by ms, with a latency of its own."""
    latency, trough, crest = rng.normal(0, 45), around(rng, 5, 0.25), around(rng, 10, 0.25)
    own = wiggle(rng, 0.4, 90)
    return lambda t: crest * bump(t, 380 + latency, 55) - trough * bump(t, 230 + latency, 30) + own(t)


@TUNING.add(0, 25)
def two_decays(rng: Rng) -> Curve:
    """Fluorescence counts, by ns."""
    fast, slow = around(rng, 7000, 0.25), around(rng, 3000, 0.25)
    short, long = around(rng, 0.6, 0.2), around(rng, 5, 0.2)
    return lambda t: 50 + fast * np.exp(-t / short) + slow * np.exp(-t / long)


@TUNING.add(-0.3, 0.5)
def heartbeat(rng: Rng) -> Curve:
    """One beat of an ECG in mV, by seconds from its R wave."""
    waves = [(-0.17, 0.025, 0.15), (-0.035, 0.01, -0.12), (0, 0.013, 1.1), (0.035, 0.012, -0.25), (0.26, 0.05, 0.3)]
    stretch, baseline = around(rng, 1, 0.06), wiggle(rng, 0.03, 0.4)
    drawn = [(stretch * at, stretch * width, around(rng, height, 0.2)) for at, width, height in waves]
    return lambda t: baseline(t) + total([height * bump(t, at, width) for at, width, height in drawn])


@TUNING.add(0, 100)
def gait(rng: Rng) -> Curve:
    """The knee's angle in degrees, by percent of a stride."""
    offset, stance, swing = rng.normal(4, 3), rng.normal(16, 4), rng.normal(58, 5)
    shift, own = rng.normal(0, 1.5), wiggle(rng, 1, 12)
    return lambda t: offset + stance * bump(t, 15 + shift, 8) + swing * bump(t, 72 + shift, 11) + own(t)


@TUNING.add(0, 720)
def hormone_pulses(rng: Rng) -> Curve:
    """A hormone's level in IU/L, by minutes: pulses at each subject's own times."""
    onsets = np.cumsum(rng.gamma(8, 18, 12)) - 300
    sizes = around(rng, 5, 0.25) * rng.lognormal(0, 0.3, 12)
    basal, fall = around(rng, 2, 0.3), around(rng, 50, 0.2)
    return lambda t: basal + total([size * surge(t, at, 8, fall) for at, size in zip(onsets, sizes, strict=True)])


@TUNING.add(0, 250)
def random_walk(rng: Rng) -> Curve:
    """A price, by trading days."""
    days = np.linspace(0, 250, 2001)
    prices = 100 * np.exp(np.r_[0, np.cumsum(rng.normal(0, 0.2 / np.sqrt(2000), 2000))])
    return lambda t: np.interp(t, days, prices)


@TUNING.add(0, 10)
def straight_lines(rng: Rng) -> Curve:
    """Reaction time in ms, by days of short sleep."""
    intercept, slope = rng.normal(250, 25), rng.normal(10, 6)
    return lambda t: intercept + slope * t


@TUNING.add(1, 45)
def amplification(rng: Rng) -> Curve:
    """Fluorescence in qPCR, by cycles; some wells are blank."""
    plateau = around(rng, 3, 0.15) if rng.random() < 0.85 else 0.0
    middle, baseline, drift = rng.uniform(18, 32), rng.normal(0.2, 0.03), rng.normal(0, 0.001)
    return lambda t: baseline + drift * t + plateau * sigmoid(t, middle, 1.5)


@TUNING.add(0, 900)
def exercise_and_recovery(rng: Rng) -> Curve:
    """Heart rate in beats a minute, by seconds: rest, work, rest."""
    rest, rise = rng.normal(68, 8), around(rng, 75, 0.15)
    quickening, slowing, own = around(rng, 35, 0.25), around(rng, 70, 0.3), wiggle(rng, 2, 60)

    def curve(t: Array) -> Array:
        reached = 1 - np.exp(-np.minimum(since(t, 120), 420) / quickening)
        return rest + rise * reached * np.exp(-since(t, 540) / slowing) + own(t)

    return curve


@TUNING.add(0, 8)
def formants(rng: Rng) -> Curve:
    """A log spectrum, by kHz: a smooth course, and faint ripples that only many curves together reveal."""
    own, sizes = wiggle(rng, 1, 2.5), rng.normal(0, 0.12, 4)
    return lambda t: 12 - 0.6 * t + own(t) + np.sin(np.outer(t, [11, 12.5, 13.6, 15.2])) @ sizes

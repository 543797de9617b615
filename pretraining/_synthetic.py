"""Random series that behave as sales, demand, traffic and economic figures do.

A series is a level, seasons and noise, seen through a link such as the exponential or a count. The
probabilities and ranges are judgement: wide enough to hold the series that we have met.
"""

from dataclasses import dataclass

import numpy as np

from pretraining._draws import Draws, decayed, held, standardized


@dataclass(frozen=True)
class Frequency:
    """`pace` is how far the level usually moves in a step, as a multiple of the noise."""

    season: float
    long_season: float
    length: int
    horizon: int
    pace: float
    share: float  # of the training examples

    @property
    def is_coarse(self) -> bool:
        """Monthly or coarser."""
        return self.pace >= 0.4

    @property
    def is_daily(self) -> bool:
        return self.season in (5, 7)

    @property
    def is_subdaily(self) -> bool:
        return self.season > 1 and self.pace < 0.1 and not self.is_daily


FREQUENCIES = [
    Frequency(1, 0, 70, 10, 1.0, 0.11),  # years
    Frequency(4, 0, 110, 12, 0.7, 0.10),  # quarters
    Frequency(12, 0, 130, 18, 0.4, 0.12),  # months
    Frequency(12, 0, 450, 24, 0.4, 0.06),
    Frequency(52.18, 0, 180, 39, 0.12, 0.12),  # weeks
    Frequency(52.18, 0, 600, 26, 0.12, 0.05),
    Frequency(7, 365.25, 300, 42, 0.04, 0.07),  # days
    Frequency(7, 365.25, 2400, 60, 0.04, 0.08),
    Frequency(5, 261, 800, 40, 0.04, 0.02),  # working days
    Frequency(24, 168, 1700, 500, 0.04, 0.12),  # hours
    Frequency(48, 336, 2600, 600, 0.04, 0.03),
    Frequency(96, 672, 4500, 720, 0.04, 0.03),
    Frequency(288, 2016, 13_000, 720, 0.04, 0.02),
    Frequency(60, 1440, 9000, 400, 0.04, 0.01),  # minutes
    Frequency(6, 360, 2500, 400, 0.04, 0.01),  # ten seconds
    Frequency(360, 0, 6000, 720, 0.04, 0.01),  # without dates
    Frequency(1, 0, 700, 200, 0.04, 0.06),
]


def generate(
    frequency: Frequency, n_series: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A row of values for each series, and whether each is bounded by zero."""
    draw = Draws(n_series, frequency.length, rng)
    lasting = draw.wander(draw.log_uniform(2, frequency.length))
    volatility = np.exp(draw.chance(0.7) * draw.uniform(0, 0.7) * lasting)
    volatility *= np.exp(draw.chance(0.6) * draw.uniform(0, 0.6) * draw.noise())
    signal = _trend(draw, frequency, volatility) + _swings(draw, frequency, volatility)
    signal += _noise(draw, frequency, volatility)
    if frequency.season > 1:
        signal += _seasons(draw, frequency)
    values, is_bounded = _linked(draw, frequency, standardized(signal.astype(np.float64)))
    return _recorded(draw, frequency, values, is_bounded), is_bounded[:, 0]


def _trend(draw: Draws, frequency: Frequency, volatility: np.ndarray) -> np.ndarray:
    """A random walk, a drift that is mostly upward, a slope that comes and goes, and jumps."""
    pace = frequency.pace
    is_coarse = frequency.is_coarse
    walk = pace * draw.sometimes(0.8 if is_coarse else 0.55, 0.1, 10)
    walk = np.where(draw.chance(0.12), draw.log_uniform(1, 10), walk)
    moves = walk * draw.noise() * volatility

    size = np.maximum(walk, 0.15 * pace)
    drift = size * pace**0.7 * draw.sometimes(0.75 if is_coarse else 0.35, 0.15, 3.5)
    drift *= np.where(draw.chance(0.78), 1, -0.6)
    fading = draw.wander(draw.log_uniform(15, 6 * frequency.length))
    moves += drift * (1 + draw.uniform(0, 1.3) * fading)

    memory = draw.log_uniform(0.7, 25)
    slope = size * draw.sometimes(0.45 if is_coarse else 0.2, 0.3, 2.5) / memory**0.3
    moves += slope * draw.wander(memory) * volatility

    jumps = draw.events(draw.log_uniform(15, 2 * frequency.length)) * draw.noise()
    moves += draw.sometimes(0.3, 1, 8) * np.maximum(walk, 1) * jumps
    return np.cumsum(moves, axis=1)


def _swings(draw: Draws, frequency: Frequency, volatility: np.ndarray) -> np.ndarray:
    """Movements that revert: quick and slow ones, cycles, and spells at another level."""
    length = frequency.length
    quick = draw.wander(draw.log_uniform(0.7, max(frequency.season / 3, 4)), volatility)
    slow = draw.wander(draw.log_uniform(3, length / 4), volatility)
    cycle = draw.cycle(draw.log_uniform(3, max(length / 3, 40)), draw.log_uniform(3, 100))
    heights = draw.noise() * draw.events(draw.uniform(2, 10))
    spells = held(heights, draw.events(draw.log_uniform(2, max(length / 10, 8))))
    return (
        draw.sometimes(0.6, 0.3, 6) * quick
        + draw.sometimes(0.4 if frequency.is_coarse else 0.65, 0.3, 6) * slow
        + draw.sometimes(0.15, 0.5, 6) * cycle
        + draw.sometimes(0.15, 2, 15) * spells
    )


def _noise(draw: Draws, frequency: Frequency, volatility: np.ndarray) -> np.ndarray:
    season = frequency.season
    noise = draw.noise() * volatility
    if season > 1:
        noise *= np.exp(draw.chance(0.3) * draw.uniform(0, 0.5) * draw.pattern(season))
    spikes = draw.events(draw.log_uniform(8, 200)) * (draw.noise() + draw.uniform(-1.5, 2.5))
    spikes = decayed(spikes, draw.log_uniform(0.1, max(season / 6, 3)))
    noise += draw.sometimes(0.3, 1, 8) * spikes
    return noise * np.where(draw.chance(0.25), draw.uniform(0, 0.5), 1)


def _changing_pattern(draw: Draws, season: float) -> np.ndarray:
    # Epidemics and the weather come early in one year and late in another.
    shift = draw.chance(0.25 if season > 7 else 0) * draw.uniform(0, 0.07) * season
    pattern = draw.pattern(season, shift * draw.wander(draw.uniform(0.5, 3) * season))
    change = draw.sometimes(0.6, 0.07, 0.63)
    memory = draw.log_uniform(1, 30) * season
    for _ in range(2):
        pattern += change * draw.wander(memory) * draw.pattern(season)
    strength = draw.wander(draw.log_uniform(0.5, 30) * season)
    return pattern * np.exp(draw.chance(0.6) * draw.uniform(0, 0.5) * strength)


def _seasons(draw: Draws, frequency: Frequency) -> np.ndarray:
    season = frequency.season
    long_season = frequency.long_season
    pattern = _changing_pattern(draw, season)
    is_subdaily = frequency.is_subdaily
    height = draw.sometimes(0.85, 0.3, 30) if is_subdaily else draw.sometimes(0.68, 0.3, 8)
    height *= np.maximum(draw.sometimes(0.12 if is_subdaily else 0.04, 1, 20), 1)
    if frequency.is_daily:
        days = (draw.shape[0], 366)
        holidays = draw.rng.normal(-1, 3, days) * (draw.rng.random(days) < 0.02)
        holidays = holidays[:, (draw.time % long_season).astype(int)]
        year = draw.pattern(long_season) + draw.chance(0.3) * holidays
        return height * pattern + draw.sometimes(0.65, 0.3, 8) * year
    if not long_season:
        return height * pattern

    is_week = long_season == 7 * season
    if is_week:
        day = (draw.time + draw.uniform(0, long_season)) // season % 7
        weekend = (day == 5) * draw.uniform(0.5, 1) + (day == 6)
        other = draw.uniform(0, 1) * draw.pattern(season) - draw.uniform(0, 1) * pattern
        pattern += draw.sometimes(0.6, 0.2, 1) * weekend * (other - draw.uniform(0, 1.5))
        pattern += draw.sometimes(0.3, 0.05, 0.5) * draw.pattern(long_season)
    # The long season may be the main one, or the only one.
    change = draw.uniform(0, 0.4) * draw.wander(draw.log_uniform(1, 10) * long_season)
    mainly_long = draw.pattern(long_season) + change * draw.pattern(long_season)
    mainly_long *= draw.log_uniform(1, 4)
    mainly_long += draw.chance(0.5) * draw.uniform(0, 0.6) * pattern
    return height * np.where(draw.chance(0.2 if is_week else 0.6), mainly_long, pattern)


def _linked(draw: Draws, frequency: Frequency, signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values that grow in proportion, add up, are cut off, are counts, or take either sign."""
    grown = np.exp(np.clip(signal * draw.log_uniform(0.08, 1.6), -8, 8))
    lifted = signal - signal.min(axis=1, keepdims=True) + draw.log_uniform(0.2, 20)
    # A turbine has a largest output, and there is no sunshine at night, whatever the clouds.
    saturated = 1 + np.tanh(signal * draw.uniform(0.5, 2) + draw.uniform(-1, 0.5))
    cut = np.where(draw.chance(0.35), saturated, np.maximum(signal + draw.uniform(-0.7, 1.5), 0))
    if frequency.is_subdaily:
        sun = np.sin(2 * np.pi * (draw.time / frequency.season + draw.uniform(0, 1)))
        daylight = np.maximum(sun + draw.uniform(-0.3, 0.3), 0)
        cut = np.where(draw.chance(0.25), daylight * saturated, cut)
    kind = draw.uniform(0, 1)
    values = np.select(
        [kind < 0.38, kind < 0.65, kind < 0.74], [grown, lifted, cut], signal + draw.uniform(-2, 2)
    )
    counted = np.flatnonzero((kind >= 0.74) & (kind < 0.88))
    rates = (draw.log_uniform(0.05, 60) * grown)[counted]
    dispersion = draw.log_uniform(0.2, 30)[counted]
    values[counted] = draw.rng.poisson(draw.rng.gamma(dispersion, rates / dispersion))
    return values, kind < 0.88


def _recorded(
    draw: Draws, frequency: Frequency, values: np.ndarray, is_bounded: np.ndarray
) -> np.ndarray:
    """With launches, outages, stuck values, running totals, logs and gaps."""
    age = np.maximum(draw.time - draw.uniform(0, 0.5) * frequency.length, 0)
    ramp = -np.expm1(-age / draw.log_uniform(0.3, frequency.length / 8))
    values = np.where(draw.chance(0.06), values * ramp, values)
    is_out = held(draw.events(draw.uniform(8, 60)), draw.events(draw.log_uniform(1, 15)))
    values = np.where(draw.chance(0.06) & is_out, 0, values)
    stuck = held(values, draw.events(draw.log_uniform(1.5, 20)))
    values = np.where(draw.chance(0.02), stuck, values)
    values = np.where(draw.chance(0.015) & is_bounded, np.cumsum(values, axis=1), values)
    values /= np.abs(values).mean(axis=1, keepdims=True) + 1e-9
    values = np.where(draw.chance(0.3), np.arcsinh(values * draw.log_uniform(1, 10)), values)
    values[draw.chance(0.08) & (is_out | draw.events(draw.log_uniform(2, 50)))] = np.nan
    if frequency.season > 4:
        # Closed on one day of the week, or for a part of each day or year.
        place = (draw.time + draw.uniform(0, frequency.season)) % frequency.season
        values[draw.chance(0.04) & (place < draw.uniform(0.15, 0.4) * frequency.season)] = np.nan
    return values

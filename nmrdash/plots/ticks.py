"""Round numbers along an axis, with their labels."""

import math

import numpy as np


def linear_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """At most about `most` multiples of 1, 2 or 5 times a power of ten."""
    rough = (high - low) / most
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10, 20) if factor * power >= rough)
    values = step * np.arange(math.ceil(low / step), math.floor(high / step) + 1)
    largest = math.floor(math.log10(max(abs(low), abs(high))))
    smallest = math.floor(math.log10(step) + 1e-9)
    if -4 <= largest <= 4:
        return [(value, f"{value:z.{max(-smallest, 0)}f}") for value in values]
    digits = max(largest - smallest, 0)
    return [
        (value, f"{value / 10.0**largest:.{digits}f}e{largest}" if value else "0")
        for value in values
    ]


def log_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Powers of ten, with 2 and 5 between them where there is room."""
    first, last = math.floor(math.log10(low)), math.ceil(math.log10(high))
    decades = math.log10(high / low)
    if decades < 1:
        return [tick for tick in linear_ticks(low, high, most) if tick[0] > 0]
    factors = (1, 2, 5) if 3 * decades <= most + 1 else (1,)
    powers = range(first, last + 1, math.ceil(decades / most))
    values = [(factor * 10.0**power, factor, power) for power in powers for factor in factors]
    return [
        (value, f"{value:g}" if -4 < power < 5 else f"{factor}e{power}")
        for value, factor, power in values
        if low <= value <= high
    ]

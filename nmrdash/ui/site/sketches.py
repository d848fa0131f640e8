"""The small drawings on the cards of the home page. They are decoration, not results."""

import numpy as np

_X = np.linspace(0, 1, 241)
_BLUE, _ORANGE, _GREY = "#1f7fc4", "#e69f00", "#8a94a0"

Curve = tuple[str, str]


def _curve(color: str, y: np.ndarray, x: np.ndarray = _X) -> Curve:
    return color, " ".join(f"{240 * a:.1f},{74 - 68 * b:.1f}" for a, b in zip(x, y, strict=True))


def _peaks(centres: list[float], heights: list[float], width: float) -> np.ndarray:
    return np.asarray(heights) @ (1 / (1 + ((_X - np.c_[centres]) / width) ** 2))


def sketches() -> dict[str, list[Curve]]:
    """The colour and SVG points of each curve, by page."""
    noise = np.random.default_rng(1).normal(size=_X.size)
    series = []
    for time in np.linspace(1, 0, 11):
        substrate, product = 2 * (time + 0.1) * np.exp(-4 * time), 0.9 * time * np.exp(-1.6 * time)
        y = _peaks([0.28, 0.72], [product, 2.6 * substrate], 0.014) + 0.42 * time
        series += [
            _curve(color, y[part], 0.7 * _X[part] + 0.3 * time)
            for color, part in ((_ORANGE, slice(0, 121)), (_BLUE, slice(120, None)))
        ]
    clean = _peaks([0.3, 0.68], [0.4, 0.8], 0.03) + 0.08
    multiplets = _peaks([0.24, 0.3, 0.36, 0.64, 0.72], [0.16, 0.32, 0.16, 0.27, 0.27], 0.008)
    turn = 2 * np.pi * _X
    return {
        "kinetics": series,
        "design": [
            _curve(color, height * np.exp(-(((_X - centre) / 0.14) ** 2)))
            for color, centre, height in ((_BLUE, 0.41, 0.95), (_ORANGE, 0.6, 0.65))
        ],
        "denoise": [_curve(_GREY, clean + 0.06 * noise), _curve(_BLUE, clean)],
        "mixture": [
            _curve(_ORANGE, _peaks([0.15, 0.5, 0.64, 0.88], [0.3, 0.35, 0.35, 0.35], 0.007)),
            _curve(_BLUE, _peaks([0.72], [1.0], 0.007)),
        ],
        "maps": [
            _curve(color, 0.5 + size * np.sin(turn), centre + 0.3 * size * np.cos(turn))
            for color, centre, size in (
                (_BLUE, 0.33, 0.48),
                (_BLUE, 0.67, 0.48),
                (_ORANGE, 0.7, 0.14),
            )
        ],
        "pureshift": [
            _curve(_GREY, multiplets),
            _curve(_BLUE, 0.4 + _peaks([0.3, 0.68], [0.6, 0.5], 0.008)),
        ],
    }

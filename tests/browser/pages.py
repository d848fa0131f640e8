"""For each page: the slider that the tests and benchmarks move, and a stretch of its values."""

SLIDERS = {
    "kinetics": ("SNR", 8, 40),
    "design": ("T2 of B", 0.05, 0.2),
    "denoise": ("SNR", 8, 40),
    "mixture": ("SNR", 8, 40),
    "pureshift": ("SNR", 20, 40),
    "maps": ("SNR of lactate", 4, 20),
}

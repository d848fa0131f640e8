"""Spin systems to start from: those of Hulse et al., table S2, and two small ones."""

from nmrdash.errors import InputError
from nmrdash.models.jresolved.simulate import JResolvedExperiment
from nmrdash.models.jresolved.spins import Spin, parse_spins

# For spins A to D: the offset, then the couplings to E, F and G (Hz).
_FOUR_MULTIPLETS = (
    "3.199 5.893 9.416 8.343; 6.885 7.567 2.581 8.769; "
    "9.398 5.873 3.697 4.804; 12.383 1.255 2.119 7.036",
    "-10.947 5.728 3.792 5.372; -3.332 9.005 9.406 4.220; "
    "5.653 4.041 4.525 9.012; 6.645 3.044 6.609 1.756",
    "-13.243 1.468 4.641 2.787; -10.492 1.817 6.223 3.688; "
    "-4.917 7.048 2.796 9.479; 11.294 4.286 1.950 6.662",
    "-2.243 9.540 5.140 7.820; -0.003 9.347 9.711 1.132; "
    "3.606 2.339 9.754 9.009; 14.853 8.217 9.312 3.395",
    "-14.520 9.362 1.595 8.572; 0.383 1.600 4.099 4.873; "
    "6.577 2.121 3.595 6.275; 7.739 6.639 9.632 4.325",
)

_STRYCHNINE = """
A 8.092 B:7.90 C:0.23 D:0.98
B 7.255 C:1.08 D:7.44
C 7.167 D:7.49
D 7.098
E 5.915 G:7.00 H:6.10 K:1.79 M:0.47
F 4.288 N:3.34 Q:8.47 V:3.30
G 4.148 H:-13.80
H 4.066
I 3.963 R:4.33 U:2.42
J 3.860 V:10.41
K 3.716 M:1.61 P:-14.80
L 3.219 O:-13.90 S:5.50 T:3.20
M 3.150 R:4.11 U:1.96 V:3.29
N 3.132 Q:-17.34
O 2.878 S:7.20 T:10.70
P 2.745
Q 2.670
R 2.360 U:-14.35
S 1.890 T:-13.90
T 1.890
U 1.462
V 1.276
"""


def _four_multiplets(number: int) -> JResolvedExperiment:
    spins = []
    for name, entry in zip("ABCD", _FOUR_MULTIPLETS[number - 1].split(";"), strict=True):
        offset_hz, *couplings = map(float, entry.split())
        ppm = round(offset_hz / 500, 6)
        spins.append(Spin(name, ppm, dict(zip("EFG", couplings, strict=True))))
    note = "This preset is first order only: its coupling partners lie far outside the spectrum."
    return JResolvedExperiment(tuple(spins), name=f"four-multiplets-{number}", notes=(note,))


def _small(name: str, spins: str) -> JResolvedExperiment:
    return JResolvedExperiment(
        parse_spins(spins), centre_ppm=3.0, shape=(64, 1024), sweep_widths_hz=(50.0, 1000.0),
        strong_coupling=True, name=name,
    )  # fmt: skip


_EXPERIMENTS = (
    *(_four_multiplets(number) for number in range(1, 6)),
    JResolvedExperiment(
        parse_spins(_STRYCHNINE),
        centre_ppm=5.0,
        shape=(128, 8192),
        sweep_widths_hz=(50.0, 5000.0),
        name="strychnine",
    ),
    _small("ab", "A 3.03 B:10; B 2.97"),
    _small("abx", "A 2.86 B:-15 X:4.5; B 2.74 X:8.5; X 3.30"),
)
PRESETS = tuple(experiment.name for experiment in _EXPERIMENTS)


def preset(name: str) -> JResolvedExperiment:
    """The experiment of one of `PRESETS`."""
    if name not in PRESETS:
        raise InputError(f"There is no preset {name!r}. Choose from {', '.join(PRESETS)}.")
    return _EXPERIMENTS[PRESETS.index(name)]

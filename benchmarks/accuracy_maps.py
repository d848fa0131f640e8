"""Maps of the phantom against its truth, and of measured images against a peer's."""

import warnings
from functools import partial

import numpy as np

import nmrdash
from benchmarks.tools import MEASURED, SkippedError, table
from nmrdash.models.phantom import KNOWN, SIGNALS, Phantom

fit = partial(nmrdash.fit_map, preset="pyruvate", model="inputless", fix=KNOWN)


def reference(folder, name):
    """The voxels of the reference, as an index, and its rates."""
    rows = np.genfromtxt(folder / f"{name}-reference.csv", delimiter=",", skip_header=1)
    return (*rows[:, :2].astype(int).T, 0), rows[:, -2]


def bias_and_coverage(signal, snr, seeds):
    phantom = Phantom((16, 16, 1) if signal == "spectra" else (48, 48, 1))
    inside = np.isfinite(truth := phantom.k_lactate)
    maps = [fit(phantom.simulate(snr, seed, signal))["k_lactate"] for seed in range(seeds)]
    values, errors = np.array([each[:2] for each in maps])[..., inside].swapaxes(0, 1)
    misses = values - truth[inside]
    return np.nanmean(misses / truth[inside]), np.mean(np.abs(misses) < 1.96 * errors)


def distances(folder, times, seeds):
    """Of the unpooled and the pooled rat map from the original, with this much noise added."""
    images = nmrdash.load_images(folder / "rat-kidney-epi.mat")
    original, voxels = fit(images), reference(folder, "rat-kidney-epi")[0]
    rates, level = original["k_lactate"].value[voxels], original.amplitudes.noise.mean()
    found = []
    for seed in range(seeds):
        noise = np.random.default_rng(seed).normal(0, times * level, (2, *images.samples.shape))
        noise = noise[0] + 1j * noise[1] if np.iscomplexobj(images.samples) else noise[0]
        result = fit(images.replace(samples=images.samples + noise), pooling="spatial")
        both = result.unpooled["k_lactate"].value[voxels], result["k_lactate"].value[voxels]
        found.append(
            [
                *np.sqrt(np.nanmean((both - rates) ** 2, axis=1)) / rates.mean(),
                np.isfinite(both[1]).mean(),
            ]
        )
    return np.mean(found, axis=0)


def lesion(snr, seeds=5):
    """Unpooled and pooled: the share of its contrast that is left, and its intervals that hold."""
    phantom, found = Phantom(), []
    inside, truth = phantom.lesion_mask, phantom.k_lactate
    tissue = np.isfinite(truth) & ~inside
    for seed in range(seeds):
        result = fit(phantom.simulate(snr, seed), pooling="spatial")
        for value, stderr, *_ in (result.unpooled["k_lactate"], result["k_lactate"]):
            left = (np.nanmean(value[inside]) - phantom.k_tissue) / (
                phantom.k_lesion - phantom.k_tissue
            )
            covered = np.mean((np.abs(value - truth) < 1.96 * stderr)[inside])
            found.append([left, covered, np.sqrt(np.nanmean((value / truth - 1)[tissue] ** 2))])
    return np.reshape(found, (seeds, 2, 3)).mean(axis=0).T


def run():
    warnings.simplefilter("ignore", nmrdash.NmrdashWarning)
    if not (folder := MEASURED / "images-pyruvate").is_dir():
        raise SkippedError("the measured images are absent")
    simulated = [
        [
            signal,
            *("{:+.1%}, {:.1%}".format(*bias_and_coverage(signal, snr, 4)) for snr in (3, 10, 50)),
        ]
        for signal in SIGNALS
    ]
    measured = []
    for name, tr_s in (("rat-kidney-epi", None), ("prostate-mrsi", 5)):
        voxels, rates = reference(folder, name)
        ours = fit(nmrdash.load_images(folder / f"{name}.mat", tr_s=tr_s))["k_lactate"].value[
            voxels
        ]
        apart = np.abs(ours / rates - 1)
        medians = (f"{np.median(each):.4f}" for each in (ours, rates))
        measured.append(
            [name, len(rates), *medians, f"{np.median(apart):.2%}", f"{apart.max():.1%}"]
        )
    pooled = []
    for times in (4, 8):
        plain, smooth, answered = distances(folder, times, 20)
        pooled.append([times, *(f"{x:.0%}" for x in (plain, smooth, 1 - smooth / plain, answered))])
    lesions = [
        [snr, *("{:.0%} → {:.0%}".format(*pair) for pair in lesion(snr))] for snr in (1, 3, 10)
    ]
    return f"""## Maps: accuracy

The mean error of `k_lactate` on the phantom, and how many 95% intervals hold, over four draws.
The R1s are fixed, the noise is measured, and a voxel with no answer counts as a miss.

{table(["Images", "Lactate SNR 3", "10", "50"], simulated)}

Measured images of the hyperpolarized-mri-toolbox, beside its own inputless fit of the voxels with
most lactate. Both fix the R1s at 1/30 and 1/25 per second. It takes pyruvate as free of noise.

{table(["File", "Voxels", "Median k (1/s)", "Theirs", "Median difference", "Largest"], measured)}

The same rat voxels with noise added, over 20 draws: the RMS distance from the original map, over
its mean.

{table(["Times the noise added", "Unpooled", "Pooled", "Closer by", "With an answer"], pooled)}

What pooling does to the phantom's lesion of 3 × 3 voxels, whose rate is 2.7 times the tissue's.

{table(["Lactate SNR", "Contrast left", "Its intervals that hold", "RMS error of tissue"], lesions)}
"""

"""A page that uses every part of the kit. Run as a script, it is served."""

import sys
import time

import numba
import numpy as np
import param

import nmrdash
from nmrdash.errors import InputError
from nmrdash.ui import kit

HOSTILE = "<b>x</b> $$y$$ <img src=nowhere>"


class DemoState(kit.PageState):
    height = param.Number(2.0, bounds=(0.1, 100), label="Height")
    delay = param.Number(0.0, bounds=(0, 1), label="Delay (s)")
    shape = param.Selector(
        objects=["lorentzian", "gaussian", "compiled", "endless", "unknown"], label="Shape"
    )
    noisy = param.Boolean(True, label="Noisy")

    def spectrum(self):
        time.sleep(self.delay)
        if self.shape == "compiled":
            numba.njit(lambda x: x + 1)(1)
            time.sleep(1.5)
        if self.shape == "endless":
            self.fit_for_ever()
        if self.shape == "unknown":
            raise InputError(f"No shape is called {HOSTILE}.")
        ppm = np.linspace(0, 10, 32768)
        square = ((ppm - 3) / 0.1) ** 2
        truth = self.height * (np.exp(-square) if self.shape == "gaussian" else 1 / (1 + square))
        noise = np.random.default_rng(self.seed).normal(0, 0.05 * self.noisy, ppm.size)
        return self.height, ppm, truth, noise

    def fit_for_ever(self):
        data = nmrdash.Dataset(
            np.exp(-np.c_[:8.0]), times_s=range(8), domain="amplitudes", labels=("a",)
        )
        while True:
            nmrdash.fit(data, model="decay")
            print("step", flush=True)
            time.sleep(0.1)

    def count(self, report):
        for step in range(6000):
            time.sleep(0.01)
            report(step / 6000, step)
            if step % 10 == 0:
                print("step", flush=True)


class DemoPage(kit.Page):
    title, summary, State = "Demo", "Every part of the kit.", DemoState

    def build(self):
        self.shown = []
        self.note, self.steps = kit.Text(), kit.Text()
        self.spectrum = kit.Plot(
            "Spectrum", "One peak.", x="Shift (ppm)", y="Signal", reverse_x=True
        )
        self.picker = kit.Plot(
            "Picker",
            "Click or drag.",
            reverse_x=True,
            on_tap=lambda x, y: self.note.show(f"tapped {x:.0f}"),
            on_select=lambda low, high: self.note.show(f"selected {low:.0f} to {high:.0f}"),
        )
        self.map = kit.Plot(
            "Map", "Bright at the top right.", x="Shift (ppm)", reverse_x=True, linked=self.spectrum
        )
        self.bars = kit.Plot("Bars", "By name.", x_ticks=["HML", HOSTILE], y="Rate (1/s)")
        self.curve = kit.Plot("Curve", "Log axes.", x="SNR", y="Error", log_x=True, log_y=True)
        self.table, self.code = kit.Table("Values"), kit.CodeBox()
        self.pins = kit.Pins(lambda: {HOSTILE: {"height": (self.state.height, 0.1)}}, self.memory)
        self.live(DemoState.spectrum, self.draw, when=lambda state: state.tab == 0)
        self.counter = self.job(
            "Count",
            DemoState.count,
            lambda step: self.steps.show(f"reached {step}"),
            cancel_on=["shape"],
        )
        plots = kit.grid(self.spectrum, self.picker, self.map, self.bars, self.curve, self.table)
        return self.layout(
            [
                kit.section("Signal", *self.controls("height", "shape", "noisy", log=["height"])),
                kit.section("More", *self.controls("delay", "seed")),
                kit.section("Folded", kit.choices(self.state, "shape"), folded=True),
                kit.row(self.new_noise(), kit.download("Save", "a.txt", lambda: "µ" * 9)),
                kit.download("Nothing", "b.txt", lambda: None),
                self.counter,
                self.steps,
            ],
            [self.tabs({"Live": plots, "Pinned": self.pins}), self.note, self.code],
        )

    def draw(self, result):
        height, ppm, truth, noise = result
        self.shown.append(height)
        self.spectrum.show(
            kit.Line(ppm, truth + noise, kit.DATA, "data"),
            kit.Line(ppm, truth, kit.TRUTH, HOSTILE, dash=True),
        )
        self.picker.show(
            kit.Line(ppm, np.outer([1, 0.5], truth), kit.FIT, "fit"),
            kit.Shade([2, 6], [4, 7], label="regions"),
            kit.Labels(3, height, [HOSTILE]),
        )
        rows = np.linspace(0, 1, 20)
        z = np.outer(rows, truth[::16])
        self.map.show(kit.Image(ppm[::16], rows, z, "Signal"), kit.Contour(ppm[::16], rows, z, [1]))
        self.bars.show(
            kit.Bars([0, 1], [1, height], kit.series_color(0)),
            kit.Points([0, 1], [1, height], kit.FIT, HOSTILE, error=0.3),
            kit.Rule(y=1.5, label="truth"),
        )
        snr = np.geomspace(1, 300, 40)
        self.curve.show(
            kit.Band(snr, 0.5 / snr, height / snr, kit.BOUND, "bound"),
            kit.Points(snr, 1 / snr, marker="square"),
        )
        self.table.show([HOSTILE, "Value"], [[HOSTILE, height], ["updates", len(self.shown)]])
        self.code.show(f"height = {height}")


if __name__ == "__main__":
    from nmrdash.cli import main
    from nmrdash.ui.site import pages

    pages.Entry.load = lambda entry: DemoPage
    main(sys.argv[1:])

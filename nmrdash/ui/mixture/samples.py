"""The frames of a file, by the names of the samples that they came from."""

from typing import Any

import param

from nmrdash.ui.mixture.state import MixtureState


class Samples(param.Parameterized):
    """Keeps `sample` and the state's `frame` the same."""

    sample = param.Selector(label="Sample")

    def __init__(self, state: MixtureState) -> None:
        super().__init__()
        self._state, self._is_following = state, False
        state.param.watch(self._follow, ["dataset", "samples", "frame"])
        self.param.watch(self._chosen, "sample")

    def _follow(self, *events: Any) -> None:
        state, self._is_following = self._state, True
        numbers = range(1, state.dataset.frames + 1 if state.dataset else 2)
        names = [f"{n}: {state.samples[n - 1]}" if state.samples else f"Frame {n}" for n in numbers]
        self.param.sample.objects = dict(zip(names, numbers, strict=True))
        self.sample = min(state.frame, len(names))
        self._is_following = False

    def _chosen(self, event: Any) -> None:
        if not self._is_following:
            self._state.frame = event.new

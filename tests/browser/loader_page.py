"""The loading panel on a page of its own. Run as a script, it is served."""

import sys

from nmrdash.ui import kit
from nmrdash.ui.loader import Loader


class LoaderPage(kit.Page):
    title, summary = "Loader", "The loading panel alone."

    def build(self):
        self.loader, text = Loader(page=self), kit.Text()

        def show(event):
            data = event.new
            total = data and f"{data.samples.real.sum():.0f} at {data.frequency_mhz} MHz"
            text.show(f"Sum: {total}")

        self.loader.param.watch(show, "dataset")
        self.live(lambda state: None, lambda result: None)
        return self.layout([kit.section("Data", self.loader)], [text])


if __name__ == "__main__":
    from nmrdash.cli import main
    from nmrdash.ui.site import pages

    pages.Entry.load = lambda entry: LoaderPage
    main(sys.argv[1:])

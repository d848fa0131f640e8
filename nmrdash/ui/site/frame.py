"""Puts a page, or the home page, into the present visitor's document."""

import threading
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

import jinja2
import panel as pn
from threadpoolctl import threadpool_limits

import nmrdash
from nmrdash.datasets.catalogue import EXAMPLES
from nmrdash.ui.kit.workspace import cookie_name
from nmrdash.ui.site.imports import importing
from nmrdash.ui.site.pages import PAGES
from nmrdash.ui.site.reading import article, embedded, lessons, page_named
from nmrdash.ui.site.sketches import sketches
from nmrdash.version import __version__

TEMPLATES = Path(__file__).parent / "templates"

_environment = jinja2.Environment(loader=jinja2.FileSystemLoader(TEMPLATES), autoescape=True)


def template(name: str) -> jinja2.Template:
    return _environment.get_template(name)


@cache
def _page_class(slug: str) -> Any:
    with importing():
        page = PAGES[slug].load()
    # Visitors compute in parallel threads, so BLAS must not start more of its own.
    threadpool_limits(1)
    return page


@cache
def prepare_first_page() -> None:
    """Import the first page and load its kernels, while a visitor reads the home page."""
    page = _page_class(next(iter(PAGES)))
    threading.Thread(target=page, name="nmrdash-prepare").start()


def _dress(name: str, title: str, slug: str = "") -> Any:
    document = pn.state.curdoc
    document.title = title
    document.template = template(name)
    document.template_variables.update(pages=list(PAGES.values()), slug=slug, version=__version__)
    return document


def show_home() -> None:
    """Serve the home page."""
    _dress("home.html", "nmrdash").template_variables.update(sketches=sketches(), examples=EXAMPLES)


def _query() -> dict[str, str]:
    arguments = pn.state.session_args.items()
    return {name: values[-1].decode(errors="replace") for name, values in arguments}


def show_manual(static: str = "") -> None:
    """Serve the page of the manual that the URL names, or lead to it under the route `static`."""
    name = page_named(_query().get("page", ""))
    shown = {"target": f"{static}/{name}.html"} if static else {"text": article(name)}
    _dress("reading.html", "Manual · nmrdash").template_variables.update(shown)


def show_course(static: str = "") -> None:
    """Serve the list of lessons. Without the route `static`, the page holds their files."""
    links = {
        lesson: f"{static}/{path}" if static else embedded(path, "application/x-ipynb+json")
        for lesson in lessons()
        for path in [f"notebooks/{lesson.file}"]
    }
    shown = {"lessons": links} if links else {"text": article("index")}
    _dress("reading.html", "Course · nmrdash").template_variables.update(shown)


def show_page(slug: str) -> None:
    """Serve a new instance of a page, set up from the visitor's URL."""
    kind = _page_class(slug)
    pn.extension("tabulator")
    page = kind()
    query = _query()
    example = query.pop("measured", None)
    page.follow_url(query | {"source": "file"} if example else query)
    if example:
        page.examples.open(example)
    title = f"{PAGES[slug].name} · nmrdash"
    page.__panel__().server_doc(pn.state.curdoc, title=title, location=False)
    cookie = {"name": cookie_name(pn.state.headers.get("Host", "")), "key": page.workspace.key}
    _dress("page.html", title, slug).template_variables["cookie"] = cookie


def compile_kernels() -> None:
    """Compute every page's first view, and what else has kernels, to fill numba's cache."""
    for entry in PAGES.values():
        entry.load()()
    experiment = nmrdash.pyruvate_experiment(points=512)
    nmrdash.fit(experiment.simulate(snr=50, seed=0), model="inputless", preset="pyruvate")
    for model in ("network", "exchange", "recovery"):
        plan = nmrdash.design.plan(model, {"a": 0, "b": 80})
        nmrdash.fit(plan.simulate(snr=50, seed=0), plan.analysis())
    brain = nmrdash.design.plan("decay", basis=nmrdash.spin_echo_basis())
    nmrdash.fit(brain.simulate(snr=50, seed=0), brain.analysis())
    import_module("nmrdash.studies.denoising").filter_grid(snrs=[50], ranks=[4], draws=1, workers=1)

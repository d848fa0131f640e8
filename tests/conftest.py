import gc
from pathlib import Path

import pytest
from hypothesis import settings

from nmrdash import datasets

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# As the server does: pages and figures are many small objects, which the collector walks in vain.
gc.set_threshold(20_000, 20, 20)


@pytest.fixture(scope="session", autouse=True)
def state_folder(tmp_path_factory):
    """Keeps the records of written files out of the home folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


def pytest_configure(config):
    # Tests read a result's warnings from the result, or ask for them with `pytest.warns`.
    config.addinivalue_line("filterwarnings", "ignore::nmrdash.NmrdashWarning")


class FetchedFolder(type(Path())):
    """What `nmrdash examples` has fetched is a part of the data. A test of the rest is skipped."""

    def __truediv__(self, name):
        if not (path := super().__truediv__(name)).exists():
            pytest.skip(f"{name} is neither in ../shared/data nor among the fetched examples")
        return path


@pytest.fixture(scope="session")
def measured():
    """The folder of measured public data, which is not part of the project."""
    folder = datasets.folder()
    return folder if (folder / "upstream.csv").exists() else FetchedFolder(folder)


@pytest.fixture(scope="session")
def cases(measured):
    """The folder of files and tables that are easy to misread."""
    folder = measured.parent / "cases"
    if not (folder / "readers").is_dir():
        pytest.skip("the hard files are not in ../shared/cases")
    return folder


@pytest.fixture(scope="session")
def hard_series(measured):
    """The folder of series with a poor shim, radiation damping or weak shots."""
    folder = measured.parent / "cases" / "series"
    if not folder.is_dir():
        pytest.skip("the hard series are not in ../shared/cases/series")
    return folder

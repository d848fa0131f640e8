import os

import pytest

from tests.browser.driver import Dashboard, Server, chromium, chromium_path


@pytest.fixture(scope="session")
def browser():
    if chromium_path() is None:
        reason = "Chromium is not on the PATH; install it, or name it in $CHROMIUM"
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(reason)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def server(browser):
    with Server() as server:
        yield server


@pytest.fixture
def visit(browser):
    """Makes a `Dashboard` for a server, and afterwards fails the test on any error in either."""
    visits = []

    def start(server):
        visits.append((Dashboard(browser, server.url), server, len(server.log)))
        return visits[-1][0]

    yield start
    for dashboard, server, logged in visits:
        problems = list(dashboard.problems)
        dashboard.close()
        assert not server.failures(logged), server.log[logged:]
        assert not problems


@pytest.fixture
def dashboard(visit, server):
    return visit(server)

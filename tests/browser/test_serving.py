"""A server with a password, under a URL prefix, and its allowed origins."""

import asyncio
import http.cookiejar
import urllib.parse
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlparse

import pytest
from click.testing import CliRunner
from playwright.sync_api import expect
from tornado.httpclient import HTTPClientError

from nmrdash.cli import main
from nmrdash.ui.site.pages import PAGES
from tests.browser.driver import Server
from tests.browser.guest import open_socket, session_token

PASSWORD = "tea & biscuits µ"
LINK = "/kinetics?seed=5&methods=hml,auc"


@pytest.fixture(scope="module")
def guarded():
    options = ["--prefix", "/lab/nmr", "--allow-origin", "lab-pc.example"]
    with Server(*options, env={"NMRDASH_PASSWORD": PASSWORD}) as server:
        yield server


def first_message(server, token, **headers):
    """What a page's websocket answers: a message, an HTTP status, or `None`."""

    async def connect():
        try:
            socket = await open_socket(server.url + "/kinetics", token, **headers)
        except HTTPClientError as error:
            return error.code
        message = await socket.read_message()
        socket.close()
        return message

    with ThreadPoolExecutor() as thread:
        return thread.submit(asyncio.run, connect()).result(60)


def test_no_page_opens_without_the_password(guarded):
    others = ["", "/", "/kinetics/autoload.js", "/kinetics/metadata"]
    for path in [*others, *(f"/{slug}" for slug in PAGES)]:
        with urllib.request.urlopen(guarded.url + path) as response:
            assert urlparse(response.url).path == "/lab/nmr/login"


def signed_in(server):
    """A client, and a copy of its cookies."""
    jar = http.cookiejar.CookieJar()
    client = urllib.request.build_opener(urllib.request.HTTPCookieProcessor(jar))
    form = urllib.parse.urlencode({"username": "visitor", "password": PASSWORD}).encode()
    client.open(server.url + "/login", form).close()
    return client, "; ".join(f"{item.name}={item.value}" for item in jar)


def test_a_copied_cookie_ends_with_its_own_sign_in_and_no_other(guarded):
    def opens(cookie):
        request = urllib.request.Request(guarded.url + "/manual", headers={"Cookie": cookie})
        with urllib.request.urlopen(request) as response:
            return "login" not in response.url

    (client, cookie), (_, other) = signed_in(guarded), signed_in(guarded)
    token = session_token(guarded.url + "/kinetics", client.open)
    assert opens(cookie)
    client.open(guarded.url + "/logout").close()
    assert not opens(cookie) and opens(other)
    assert first_message(guarded, token, Cookie=cookie) == 403


def test_the_websocket_needs_the_password_and_an_allowed_origin(guarded):
    client, cookie = signed_in(guarded)
    token = session_token(guarded.url + "/kinetics", client.open)
    port = urlparse(guarded.url).port

    assert first_message(guarded, token) == 403
    assert first_message(guarded, token, Cookie=cookie, Origin="http://other.example") == 403
    for origin in (f"http://lab-pc.example:{port}", "https://lab-pc.example"):
        assert "ACK" in first_message(guarded, token, Cookie=cookie, Origin=origin)


def test_signing_in_leads_to_the_linked_view(visit, guarded):
    dashboard = visit(guarded)
    page = dashboard.visitor()
    page.goto(guarded.url + LINK)
    page.get_by_label("Password").fill("coffee")
    page.keyboard.press("Enter")
    expect(page.get_by_role("alert")).to_be_visible(timeout=30_000)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    dashboard.ready(page)
    assert page.url == guarded.url + LINK
    assert page.evaluate("probe.paints") > 0
    page.get_by_role("button", name="Pin this result").first.click()
    expect(page.get_by_role("button", name="Pin this result (2)")).to_be_visible(timeout=30_000)

    home = page.context.new_page()
    home.goto(guarded.url)
    assert home.url == guarded.url + "/"
    assert home.get_by_role("link", name="Example:").count() == len(PAGES)
    home.goto(guarded.url + "/logout")
    expect(page.get_by_text("The connection to the server is lost")).to_be_visible(timeout=30_000)
    page.reload()
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    dashboard.ready(page)
    expect(page.get_by_role("button", name="Pin this result", exact=True)).to_be_visible()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--address", "0.0.0.0"], "needs a password"),
        (["--allow-origin", "lab-pc.example"], "needs a password"),
        (["--address", "0.0.0.0", "--no-password"], "--allow-origin"),
        (["--allow-origin", "*", "--no-password"], "not a host name"),
        (["--password", "a", "--no-password"], "or --no-password"),
        (["--password", ""], "is empty"),
        (["--prefix", "/a(b"], "--prefix"),
    ],
)
def test_unsafe_or_unusable_options_are_refused(options, cause, monkeypatch):
    monkeypatch.delenv("NMRDASH_PASSWORD", raising=False)
    monkeypatch.setattr("nmrdash.ui.site.server.make_server", lambda **_: pytest.fail("It served."))
    result = CliRunner().invoke(main, ["serve", "--no-browser", *options])
    assert result.exit_code == 2
    assert cause in result.output

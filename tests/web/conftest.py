"""`visit(server)` opens a real browser on a service, and fails the test on a console error or a foreign request."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def browser():
    on_path = filter(None, map(shutil.which, ("chromium", "chromium-browser")))
    path = os.environ.get("GRIDTOLL_TEST_BROWSER") or next(on_path, None)
    if path is None:
        if os.environ.get("GRIDTOLL_TEST_REQUIRE_SERVICES") == "1":
            pytest.fail("there is no browser, and GRIDTOLL_TEST_REQUIRE_SERVICES forbids skipping")
        pytest.skip("there is no chromium on PATH, and GRIDTOLL_TEST_BROWSER names none")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield (launched := playwright.chromium.launch(executable_path=path, args=QUIET))
        launched.close()


@pytest.fixture
def visit(browser):
    """The browser logs every refused request as an error, so a test names the statuses that it provokes."""
    context = browser.new_context(viewport={"width": 1200, "height": 900})
    context.set_default_timeout(PATIENCE_MS)
    complaints = []

    def open_page(server, refusals=()):
        def on_console(message):
            if message.type == "error" and not any(f"status of {code} " in message.text for code in refusals):
                complaints.append(message.text)

        def on_request(request):
            if not f"{request.url}/".startswith((f"{server.url}/", f"{server.url}#", "blob:", "data:")):
                complaints.append(f"a request for {request.url}")

        page = context.new_page()
        page.on("console", on_console)
        page.on("request", on_request)
        page.on("pageerror", lambda error: complaints.append(str(error)))
        page.goto(server.url)
        return page

    yield open_page
    context.close()
    assert complaints == []

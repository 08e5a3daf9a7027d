"""The pages and /docs in a browser, through a real proxy."""

from types import SimpleNamespace

import httpx
import pytest
from playwright.sync_api import expect

from tests.api.reverse_proxy import PREFIX, reverse_proxy
from tests.web.test_browser import downloaded, follow, press


@pytest.mark.parametrize("strips", [True, False])
def test_from_an_example_to_a_download(serve, visit, tmp_path, strips):
    server = serve() if strips else serve(root_path=PREFIX)
    with reverse_proxy(server.url, strips=strips, names_prefix=strips) as origin:
        # Typed without the last slash.
        page = visit(SimpleNamespace(url=origin + PREFIX))
        page.locator('a[href="#/examples/tracing-zhao-7bus"]').click()
        press(page, "Run")
        page.locator("[data-participant] a").first.click()
        assert "participant" in downloaded(page, "Every branch as CSV", tmp_path / "usage.csv").read_text()

        follow(page, "API")
        page.locator('[data-path="/v1/caller"]').click()
        press(page, "Execute")
        expect(page.locator(".request-url pre")).to_have_text(f"{origin}{PREFIX}/v1/caller")
        expect(page.locator(".live-responses-table")).to_contain_text("open access")
        page.close()

        with httpx.Client(base_url=origin, trust_env=False) as http:
            location = http.post(f"{PREFIX}/v1/runs", json={"network_id": "example"}).headers["location"]
            assert http.get(f"{location}/", follow_redirects=True).url == origin + location
            assert http.get(location).json()["status"] == "succeeded"

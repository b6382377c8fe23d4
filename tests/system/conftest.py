import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support.waiting import PATIENCE_S


@pytest.fixture
def open_page(tool):
    chromium = shutil.which("chromium-browser") or tool("chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        expect.set_options(timeout=PATIENCE_S * 1000)

        def open_one(width, **options):
            page = browser.new_page(viewport={"width": width, "height": 800}, **options)
            page.set_default_timeout(PATIENCE_S * 1000)
            return page

        yield open_one
        browser.close()

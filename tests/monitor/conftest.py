from contextlib import closing

import pytest
from playwright.sync_api import expect

from tools.browser import open_page


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=20_000)
    with open_page() as page:
        yield page.context.browser


@pytest.fixture
def page(browser):
    errors = []
    with closing(browser.new_page(viewport={"width": 1280, "height": 800})) as page:
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert not errors

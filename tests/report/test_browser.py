"""The page in Chromium, at a laptop's and a phone's size."""

import shutil

import numpy as np
import pandas as pd
import pytest

from torchvda import VDAClassifierCV

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
DRIVER = shutil.which("chromedriver")
pytestmark = pytest.mark.skipif(not (BROWSER and DRIVER), reason="needs Chromium and chromedriver")
NAME = "<img src=x onerror=alert(1)>" + "long" * 20


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    y = np.arange(240) % 4
    X = pd.DataFrame(
        np.random.default_rng(0).normal(size=(240, 40)) + 0.9 * np.eye(4)[y].repeat(10, 1)
    )
    X = X.add_prefix("gene ").rename(columns={"gene 0": NAME})
    model = VDAClassifierCV([2, 10, 38], cv=2).fit(X[:200], y[:200])
    return model.report(tmp_path_factory.mktemp("page") / "report.html", X[200:], y[200:])


@pytest.fixture(scope="module")
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = BROWSER
    # Chromium's sandbox does not start in a container.
    for flag in ("--headless", "--no-sandbox", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(DRIVER)) as driver:
        yield driver


@pytest.mark.parametrize(("width", "height"), [(1366, 680), (390, 750)], ids=["laptop", "phone"])
def test_the_first_screen_has_the_answer_and_nothing_spills_over(browser, page, width, height):
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page.as_uri())

    def value(expression):
        return browser.execute_script(f"return {expression}")

    for part in ("#answer strong", "#notes .note", "#error_curve img"):
        box = value(f"document.querySelector('{part}').getBoundingClientRect()")
        assert box["height"] > 0 and box["bottom"] <= height and box["right"] <= width
    assert "test error" in value("document.querySelector('#answer').innerText")
    folded = value("document.body.scrollHeight")
    value("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    assert value("document.body.scrollHeight") > folded + 500
    assert value("document.documentElement.scrollWidth") <= width
    assert value("[...document.images].every(image => image.naturalWidth > 0)")
    assert NAME in value("document.body.innerText")

"""The panel of balances, in headless Chromium."""

from playwright.sync_api import expect

from tests.http.plant import Plant
from tests.http.test_dashboard import browser, opened  # noqa: F401

NETWORK = """
[constants.design]
value = 90
unit = "m3/h"
uncertainty = [{ absolute = 1 }]
[variables.expected]
formula = "design + 0 * flow"
unit = "m3/h"
total = "m3"
[networks.gas.balances]
pipe = "flow = expected"
"""


def test_a_failed_balance_is_shown_with_its_pictures(browser, tmp_path):  # noqa: F811
    plant = Plant(tmp_path, output=NETWORK)
    with plant.served(), opened(browser, plant, range="stored", period="hour") as page:
        panel = page.locator("#balances")
        # The meter reads 100 ± 1 m3/h, so χ² is 10² / 2.
        expect(panel).to_contain_text("The balances fail: χ² is 50 with 1 degree(s) of freedom")
        expect(panel.get_by_role("img")).to_have_count(2)
        for picture in panel.get_by_role("img").all():
            assert picture.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0

        panel.get_by_role("link", name="gas").click()
        expect(page.locator("#formula")).to_contain_text("From the balances of the network gas.")
        expect(page.locator("#trend dd").first).to_contain_text("50")
        expect(page.locator(".problem:visible")).to_have_count(0)

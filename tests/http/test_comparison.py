"""Several variables in one trend, and the two themes, in headless Chromium."""

import fastexcel
import pytest
from playwright.sync_api import expect

from tests.http.test_dashboard import browser, drawn, opened  # noqa: F401


def test_variables_are_compared_in_either_theme(browser, plant, client):  # noqa: F811
    view = {"range": "stored", "to": plant.at(60), "period": "hour", "compare": "unknown"}
    with opened(browser, plant, {"color_scheme": "light"}, **view) as page:
        page.get_by_label("Compare with").fill("flo")
        page.keyboard.press("Enter")
        lines = page.locator("#trend tbody tr")
        expect(lines).to_have_count(2)
        expect(lines.nth(0)).to_contain_text("co2150.0 ± 6.7 kgincomplete")
        expect(lines.nth(1)).to_contain_text("flow75.0 ± 1.5 m3incomplete")
        expect(page.locator(".chart .point")).to_have_count(2)
        light = drawn(page)
        assert (light["co2"]["yaxis"], light["flow"]["yaxis"], light["flow"]["y"][0]) == ("y", "y2", 100)

        with page.expect_download() as download:
            page.get_by_role("link", name="Excel").click()
        [line] = fastexcel.read_excel(download.value.path().read_bytes()).load_sheet(0).to_polars().to_dicts()
        assert (line["co2 total [kg]"], line["flow total [m3]"]) == pytest.approx((150, 75))

        expect(page.locator("#trend")).to_have_css("background-color", "rgb(255, 255, 255)")
        page.emulate_media(color_scheme="dark")
        expect(page.locator("#trend")).to_have_css("background-color", "rgb(22, 29, 39)")
        expect(page.locator(".chart .ytick text").first).to_have_css("fill", "rgb(147, 161, 180)")

        page.get_by_label("Remove co2").click()
        expect(page.locator("#trend dd").first).to_contain_text("75.0 ± 1.5 m3")

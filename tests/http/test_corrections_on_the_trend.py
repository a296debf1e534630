"""A correction on the dashboard, in headless Chromium."""

from concurrent.futures import ThreadPoolExecutor

from playwright.sync_api import expect

from streamavg.model.loader import load_model
from tests.http.conftest import BEFORE_CLOCK_CHANGE
from tests.http.plant import Plant
from tests.http.test_dashboard import browser, drawn, opened  # noqa: F401
from tests.support.programs import streamavg


def test_the_trend_shows_a_correction_with_its_author_and_reason(browser, tmp_path):  # noqa: F811
    plant, why = Plant(tmp_path, BEFORE_CLOCK_CHANGE, minutes=20), "<b>line</b> frozen"
    span = "--from", plant.at(5), "--to", plant.at(10)
    with ThreadPoolExecutor(1) as thread:
        # The browser's driver has an event loop in this thread.
        thread.submit(
            streamavg, "correct", plant.path, "flow", *span, "--exclude", "--reason", why, "--author", "eva"
        )
    with plant.served(), opened(browser, plant, variable="co2", range="stored", period="hour") as page:
        expect(page.locator("#trend .corrections li")).to_contain_text(f"flow excluded by eva: {why}")
        expect(page.locator(".chart .legendtext").filter(has_text="corrected")).to_have_count(1)
        assert sorted({x[14:16] for x in drawn(page)["corrected"]["x"] if x}) == ["05", "10"]


def test_the_trend_lists_a_new_meter_that_its_variable_is_made_from(browser, tmp_path):  # noqa: F811
    plant = Plant(tmp_path, BEFORE_CLOCK_CHANGE, minutes=20)
    change = f'[[tags.flow.changes]]\nfrom = {plant.at(5)}\nreplaced = true\nreason = "new meter"\n'
    plant.path.write_text(f"{plant.path.read_text('utf-8')}\n{change}", "utf-8")
    plant.model = load_model(plant.path)
    with plant.served(), opened(browser, plant, variable="co2", range="stored", period="hour") as page:
        expect(page.locator("#trend .corrections li")).to_contain_text("flow: replaced (new meter)")

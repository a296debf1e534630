"""The delays of the read passes, and the time that a changed sample bears on."""

from streamavg.core.times import HOUR, MINUTE
from streamavg.engine.source import Change
from streamavg.service.read_schedule import ReadPass, delays
from streamavg.service.source_changes import affected_ranges
from tests.support.plants import at, model_of


def test_a_pass_is_made_if_it_comes_by_half_of_revisit(tmp_path):
    def minutes(revisit):
        model = model_of(tmp_path, f'[plant]\nlateness = "1min"\nrevisit = "{revisit}"\n[tags.a]\n')
        return [delay // MINUTE for delay in delays(model)]

    assert (minutes("63min"), minutes("64min")) == ([1, 4, 63], [1, 4, 32, 64])


def test_a_clock_from_before_the_beginning_moves_no_position(tmp_path):
    model, one = model_of(tmp_path, "[tags.a]\n"), ReadPass("read 0", 0, HOUR, {"a": at("12:00")})
    assert one.rewind(model, ["a"], {"a": at("06:00")}, now=at("05:59")) == {}
    assert one.rewind(model, ["a"], {"a": at("06:00")}, now=at("06:00")) == {("read 0", "a"): at("06:00")}


def test_a_changed_sample_bears_on_max_gap_to_both_sides_and_on_the_tags_that_it_switches(tmp_path):
    model = model_of(tmp_path, '[tags.on]\nmax_gap = "2h"\n[tags.a]\nactive_when = "on > 0.5"\n[tags.b]\n')
    found = affected_ranges(model, [Change(["on"], at("06:05"), at("06:05") + 1)])
    assert list(found) == [(name, at("04:00"), at("08:15")) for name in ("on", "a")]

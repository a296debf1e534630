"""What the commands say of a file of corrections that is missing or cannot be read."""

from tests.support.plants import model_file, write_samples
from tests.support.programs import streamavg

MODEL = '[plant]\ncorrections = "audit.csv"\n[tags.gas]\nunit = "t/h"\ntotal = "t"\nmax_gap = "2h"\n'


def test_a_named_file_must_be_there_and_the_first_correction_makes_it(tmp_path):
    write_samples(tmp_path, gas=[("00:00", 100), ("02:00", 100)])
    model = model_file(tmp_path, MODEL)
    refused, checked = streamavg("compute", model), streamavg("check", model)
    assert (refused.returncode, refused.stdout, checked.returncode) == (2, "", 0)
    assert "plant.corrections names is missing" in refused.stderr and "is missing" in checked.stderr
    bounds = ("--from", "2026-01-05T00:00", "--to", "2026-01-05T01:00")
    done = streamavg("correct", model, "gas", *bounds, "--factor", 2, "--percent", 1, "--reason", "range")
    assert "+100 t" in done.stdout and streamavg("compute", model).returncode == 0


def test_check_refuses_guessed_headings_and_gives_the_right_ones(tmp_path):
    (tmp_path / "audit.csv").write_text("Tag,Start,End,Value,Who,Comment\n")
    done = streamavg("check", model_file(tmp_path, MODEL))
    assert done.returncode == 2 and "no `from`, `to`" in done.stderr and "tag,from,to,action," in done.stderr

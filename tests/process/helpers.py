"""Meters and oils as model text, and their rows."""

import json

from typer.testing import CliRunner

from streamavg.cli.main import build_app
from tests.gas.helpers import rows
from tests.support.plants import model_file, model_of, write_samples

ATMOSPHERE = "[plant]\natmosphere = 1.01325\n"


def table(section, name, **keys):
    """A key of None is left out, and text in braces or brackets is taken as TOML."""

    def spelt(value):
        return value if isinstance(value, str) and value[:1] in "{[" else json.dumps(value)

    lines = (f"{key} = {spelt(value)}\n" for key, value in keys.items() if value is not None)
    return f"[{section}.{name}]\n{''.join(lines)}"


def size(absolute):
    return f'{{ name = "u", absolute = {absolute} }}'


def first_rows(folder, text, **values):
    """The row of each quantity, for one interval with these readings."""
    found = rows(model_of(folder, text), **{name: [value] for name, value in values.items()})
    return {name: own[0] for name, own in found.items()}


def run(*arguments):
    result = CliRunner().invoke(
        build_app(), [*map(str, arguments), "--format", "json"], catch_exceptions=False
    )
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def command(name, folder, text, variable, **series):
    """Runs a command on one reading for each quarter of an hour."""
    count = max(map(len, series.values()))
    times = [f"{quarter // 4:02}:{15 * (quarter % 4):02}" for quarter in range(count + 1)]
    write_samples(folder, **{tag: list(zip(times, [*x, x[-1]], strict=True)) for tag, x in series.items()})
    options = ["--draws", 5000, "--seed", 1] * (name == "verify")
    bounds = "--from", "2026-01-05T00:00", "--to", f"2026-01-05T{times[-1]}"
    return run(name, model_file(folder, text), variable, *bounds, *options)


def assert_verified(folder, text, variable, **series):
    found = command("verify", folder, text, variable, **series)
    assert found["undefined_draws"] == 0
    # The limits are four times the scatter of that many draws.
    assert abs(found["uncertainty"] / found["gum_uncertainty"] - 1) < 0.04
    assert abs(found["mean"] - found["value"]) < 0.06 * found["uncertainty"]

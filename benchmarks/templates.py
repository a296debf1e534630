"""Times `streamavg check` on 1,000 instances of a ten-tag template, and on the same plant written out in full.

It also times the loading of 5,000 variables. Both models of the plant must have the same fingerprint.
"""

import gc
import tempfile
import time
from pathlib import Path

from benchmarks.measuring import STREAMAVG, process, show
from streamavg.model.loader import load_model

INSTANCES, TAGS, VARIABLES = 1000, 10, 5000
PLANT = """
[sources.export]
kind = "file"
path = "samples.csv"
[tags.ncv]
unit = "MJ/Nm3"
[constants.factor]
value = 56
unit = "t/TJ"
"""
CO2 = 'unit = "t/h"\ntotal = "t"\n'


def boiler(heading: str, prefix: str, address: str, error: str) -> str:
    """Returns the tables of one boiler. `heading` has places for a section and a name."""
    text = ""
    for number in range(TAGS):
        text += heading.format("tags", f"gas{number}")
        text += f'address = "{address}.{number}"\nunit = "Nm3/h"\ntotal = "Nm3"\n'
        text += f'uncertainty = [{{ name = "meter", percent = {error} }}]\n'
    gas = " + ".join(f"{prefix}gas{number}" for number in range(TAGS))
    return text + heading.format("variables", "co2") + f'formula = "({gas}) * ncv * factor"\n{CO2}'


def write_plants(folder: Path) -> tuple[Path, Path]:
    """Writes the plant with a template, and in full."""
    names = [f"b{number}" for number in range(INSTANCES)]
    (folder / "boilers.csv").write_text("name,error\n" + "".join(f"{name},0.5\n" for name in names))
    short = PLANT + '[assets.boilers]\ntemplate = "boiler"\nfile = "boilers.csv"\n'
    short += '[templates.boiler.parameters]\nerror = "number"\n'
    short += boiler("[templates.boiler.{}.{}]\n", "", "{name}", '"{error}"')
    full = PLANT + "".join(
        boiler(f'[{{}}."boilers.{name}.{{}}"]\n', f"boilers.{name}.", name, "0.5") for name in names
    )
    terms = " + ".join(f"boilers.{name}.co2" for name in names)
    (folder / "short.toml").write_text(f'{short}[variables.co2]\nformula = "sum(boilers.*.co2)"\n{CO2}')
    (folder / "full.toml").write_text(f'{full}[variables.co2]\nformula = "{terms}"\n{CO2}')
    return folder / "short.toml", folder / "full.toml"


def seconds_to_load_variables(folder: Path) -> float:
    """Returns the least processor time of three loads. The first also loads the library of units."""
    text = PLANT + '[tags.a]\nunit = "Nm3/h"\n[tags.b]\nunit = "Nm3/h"\n'
    for number in range(VARIABLES):
        text += f'[variables.v{number}]\nformula = "(a + b) * ncv * factor * 0.9{number}"\n{CO2}'
    (path := folder / "variables.toml").write_text(text)
    seconds = []
    for _ in range(3):
        began = time.process_time()
        load_model(path)
        seconds.append(time.process_time() - began)
    return min(seconds)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        short, full = (process(*STREAMAVG, "check", path) for path in write_plants(Path(folder)))
        assert short.output.split()[-1] == full.output.split()[-1], "the fingerprints differ"
        measured = (
            f"{short.processor_seconds:.1f} s of processor time ({short.seconds:.1f} s on the clock), "
            f"against {full.processor_seconds:.1f} s when written out"
        )
        show(f"check, {INSTANCES:,} instances of {TAGS} tags", measured)
        print(
            f"loading {VARIABLES:,} variables: {seconds_to_load_variables(Path(folder)):.2f} s of processor time"
        )


if __name__ == "__main__":
    # As in the streamavg command.
    gc.set_threshold(200_000, 20, 20)
    main()

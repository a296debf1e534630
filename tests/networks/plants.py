"""Small networks from model files, whose readings are steady within each hour or day."""

import asyncio
from datetime import UTC, datetime, timedelta

from streamavg.analysis.balances.reading import read_report
from streamavg.core.times import DAY, HOUR
from tests.support.plants import at, model_of, write_samples

START = at("00:00")
PLANT = '[plant]\nunit_time = "1h"\n'
SIX_STREAMS = 'split = "F1 = F2 + F3"\nupper = "F2 = F4"\nlower = "F3 = F5"\njoin = "F4 + F5 = F6"\n'
SIX_READINGS = {"F1": 101.91, "F2": 64.45, "F3": 34.65, "F4": 64.20, "F5": 36.44, "F6": 98.88}
FLOW = 'unit = "t/h"\ntotal = "t"'


def tag(name, effects="{ absolute = 1 }", keys=FLOW):
    return f'[tags.{name}]\nmethod = "step"\n{keys}\nuncertainty = [{effects}]\n'


def network(balances, keys="", **tables):
    more = "".join(f"[networks.net.{name}]\n{text}\n" for name, text in tables.items())
    return f"[networks.net]\n{keys}\n[networks.net.balances]\n{balances}\n{more}"


def unmeasured(*names):
    return "".join(f'{name} = {{ unit = "t/h", total = "t" }}\n' for name in names)


def stamp(hours):
    return (datetime(2026, 1, 5, tzinfo=UTC) + timedelta(hours=hours)).isoformat()


def hourly(values):
    """None is a bad sample."""
    return [
        (stamp(hour), value or 0, "bad" if value is None else "good") for hour, value in enumerate(values)
    ]


def loaded(folder, text, **readings):
    """Each reading is a number for the first hour, a list for each hour, or a tuple of samples."""
    as_lists = {name: one if isinstance(one, list | tuple) else [one] for name, one in readings.items()}
    write_samples(
        folder, **{name: hourly(one) if isinstance(one, list) else one for name, one in as_lists.items()}
    )
    return model_of(folder, PLANT + text)


def report_of(model, hours=1, first_day=0, **options):
    start = START + first_day * DAY
    return asyncio.run(read_report(model, model.networks["net"], start, start + hours * HOUR, **options))


def by_name(report):
    return {line.name: line for line in report.lines}

"""Writes export.csv for docs/guide.md: the hourly means of an invented boiler, from January 2025 to January 2026."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

ZONE = ZoneInfo("Europe/Berlin")
START, END = datetime(2025, 1, 1, tzinfo=ZONE), datetime(2026, 2, 1, tzinfo=ZONE)
FROZEN_FROM, FROZEN_TO = datetime(2025, 2, 3, tzinfo=ZONE), datetime(2025, 2, 10, tzinfo=ZONE)
FROZEN_READING = 640
# The readings repeat around 1000 Nm3/h and 36.6 MJ/Nm3, so that each result can be checked by hand.
READINGS = [(990, 36.5), (1010, 36.5), (990, 36.7), (1010, 36.7)]

lines = ["time,gas (Nm3/h),ncv (MJ/Nm3)"]
for hour in range((END - START) // timedelta(hours=1)):
    time = (START.astimezone(UTC) + timedelta(hours=hour)).astimezone(ZONE)
    gas, ncv = READINGS[hour % len(READINGS)]
    lines.append(f"{time:%Y-%m-%d %H:%M},{FROZEN_READING if FROZEN_FROM <= time < FROZEN_TO else gas},{ncv}")
Path("export.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")

"""The model's table for a `file` output."""

from typing import get_args

from pydantic import Field

from streamavg.model.fields import ModelPath
from streamavg.service.output import OutputSettings, StoredPeriod


class FileOutputSettings(OutputSettings):
    """The keys of a `file` output."""

    implementation = "streamavg_adapters.file_output.output:FileOutput"

    # A folder.
    path: ModelPath
    # A file for each unit interval is seldom wanted.
    periods: list[str] | None = Field([one for one in get_args(StoredPeriod) if one != "unit"])

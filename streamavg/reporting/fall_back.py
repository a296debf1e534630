"""Judges the uncertainty of the whole installation against the fall-back limit (Article 22)."""

from collections.abc import Collection

from streamavg.engine.rows import Row
from streamavg.reporting.summaries import StreamRecord
from streamavg.reporting.verdicts import is_within, relative, total_percent

_MOST_NAMES = 2


def fall_back_verdict(limit: float, total: Row, streams: list[Row], records: Collection[StreamRecord]) -> Row:
    """Returns the verdict. An uncertainty that leaves something out can fail the limit, but cannot confirm it."""
    percent = total_percent(total)
    met: bool | None
    if percent is not None and not is_within(percent, limit):
        met, remark = False, None
    elif not all(stream["complete"] for stream in streams):
        met, remark = None, "the report is incomplete"
    else:
        remark = _why_not_shown(limit, total, records)
        met = None if remark else True
    applies = any(stream["method"] == "fall_back" for stream in streams)
    return {"applies": applies, "limit_percent": limit, "met": met, "remark": remark}


def _why_not_shown(limit: float, total: Row, records: Collection[StreamRecord]) -> str | None:
    """Says what the total's uncertainty leaves out, if that keeps it from confirming the limit."""
    omissions = [finder.found for record in records for finder in (record.of_tonnes, record.of_judged)]
    lacking, percent = sorted({name for one in omissions for name in one.unstated}), total_percent(total)
    if lacking or percent is None:
        names = (
            f"{len(lacking)} of the tags and factors" if len(lacking) > _MOST_NAMES else ", ".join(lacking)
        )
        return f"no uncertainty is stated for {names or 'the total'}"
    if any(one.bare_hours for one in omissions) or any(record.bare_factors for record in records):
        return "no uncertainty is stated for some of the time"
    filled = relative(total["total"], sum(record.of_tonnes.found.filled_error for record in records))
    if not is_within(percent + (filled or 0), limit):
        return "too much was filled with a mean, whose error is unknown"
    return None

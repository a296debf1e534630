"""Logs and progress, on standard error."""

import logging
import sys
import time
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import ExitStack, contextmanager
from typing import Any

import structlog

_SECONDS_BEFORE_BAR = 1.0
_SECONDS_BETWEEN_LINES = 10.0


def log_for_people(level: int = logging.INFO) -> None:
    """Sets up logs that are plain sentences."""
    _configure([_sentence], level)


def log_for_daemon(as_json: bool) -> None:
    """Sets up logs with time stamps, as sentences or as JSON lines."""
    stamp = structlog.processors.TimeStamper(fmt="iso")
    render = structlog.processors.JSONRenderer(ensure_ascii=False) if as_json else _sentence
    _configure(
        [structlog.processors.add_log_level, stamp, structlog.processors.format_exc_info, render],
        logging.INFO,
    )


def printable(text: str) -> str:
    """Returns the text in a form that cannot steer a terminal or forge a line."""
    return text if text.isprintable() else repr(text)[1:-1]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Shows progress once the work has taken a while: a bar on a terminal, and a line now and then elsewhere."""
    shown_at = time.monotonic()
    bar: Any = None
    with ExitStack() as stack:

        def report(done: float) -> None:
            nonlocal bar, shown_at
            waited = time.monotonic() - shown_at
            if not sys.stderr.isatty():
                if waited > _SECONDS_BETWEEN_LINES:
                    print(f"{label}: {done:.0%}", file=sys.stderr)
                    shown_at = time.monotonic()
                return
            if bar is None and waited > _SECONDS_BEFORE_BAR:
                from rich.console import Console
                from rich.progress import Progress

                shares_terminal = sys.stdout.isatty()
                bar = stack.enter_context(
                    Progress(
                        console=Console(stderr=True, soft_wrap=True),
                        transient=True,
                        redirect_stdout=shares_terminal,
                    )
                )
                bar.add_task(label, total=1)
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done)

        yield report


def _configure(processors: list[Any], level: int) -> None:
    # Libraries log what we report ourselves, and with tracebacks.
    logging.basicConfig(handlers=[logging.NullHandler()])
    structlog.configure(
        processors=processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: structlog.PrintLogger(sys.stderr),
    )


def _sentence(_: Any, level: str, event: MutableMapping[str, Any]) -> str:
    event.pop("level", None)
    time_of_day, trace = event.pop("timestamp", ""), event.pop("exception", "")
    words = (
        [f"{time_of_day[:19]}Z"] * bool(time_of_day)
        + [f"{level}:"] * (level != "info")
        + [str(event.pop("event"))]
    )
    if event:
        words.append("(" + ", ".join(f"{key}={value}" for key, value in event.items()) + ")")
    return printable(" ".join(words)) + (f"\n{trace}" if trace else "")

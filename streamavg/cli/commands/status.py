"""The command `streamavg status`."""

from streamavg.cli import options


def status(model_file: options.ModelArgument, form: options.TableOrJsonOption = "table") -> None:
    """Show the daemon, the alarms, the sources, the outputs, the lock, and rows that are out of date."""
    import json
    import time

    from streamavg.cli.status_printing import print_status
    from streamavg.service.status import status_of

    with options.opened_store(options.load(model_file)) as store:
        found = status_of(store, time.time_ns())
    if form == "json":
        print(json.dumps(found, indent=2))
    else:
        print_status(found)

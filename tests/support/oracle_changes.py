"""The rules of docs/changes.md by brute force. Each interval is worked out afresh, with the keys in force in it.

It knows the changes that `random_plant.with_changes` draws. The samples are given by address.
"""

import math
from collections import defaultdict

from tests.support.oracle import NS, Oracle
from tests.support.oracle_formulas import nothing, scaled
from tests.support.oracle_signals import switches_in

SCALES = {"1": 1, "h": 1, "%": 0.01}


class ChangingOracle(Oracle):
    def __init__(self, text, samples, start, end):
        self.by_address, self.written = samples, None
        super().__init__(text, defaultdict(list), start, end)

    def history(self, table):
        """Returns (first instant, keys in force) for the table itself and for each of its changes."""
        keys, meter = {key: value for key, value in table.items() if key != "changes"}, 0
        found = [(-math.inf, keys)]
        for change in table.get("changes", ()):
            time = int(change["from"].timestamp()) * NS
            dates = keys.get("calibrations", [])
            if change.get("replaced"):
                meter, dates = meter + 1, [date for date in dates if date >= change["from"]]
            dropped = [*change.get("remove", ()), "replaced"]
            dropped += ["alternatives", "combine"] * ("formula" in change) + ["formula"] * (
                "alternatives" in change
            )
            keys = {key: value for key, value in keys.items() if key not in dropped} | change
            keys["calibrations"] = dates + change.get("calibrations", [])
            effects = [one | {"name": one["name"] + "'" * meter} for one in keys.get("uncertainty", ())]
            found.append((time + -time % self.length, keys | {"uncertainty": effects}))
        return found

    def in_force(self, table, start):
        keys = [keys for since, keys in self.history(table) if since <= start][-1]
        if "alternatives" in keys:
            first = self.in_force(self.written[keys["alternatives"][0]], start)
            return keys | {"standby": not first.get("in_service", True)}
        return keys

    def usable(self, name, start):
        """Returns the samples that an interval may use, in the unit that the tag has in that interval."""
        history, rows = self.history(self.written[name]), []
        own = max(index for index, (since, _) in enumerate(history) if since <= start)
        serves = [keys.get("in_service", True) for _, keys in history]
        for index, (since, keys) in enumerate(history):
            low, high = sorted((index, own))
            if not all(serves[low : high + 1]) or any(
                k.get("replaced") for _, k in history[low + 1 : high + 1]
            ):
                continue
            until, following = history[index + 1] if index + 1 < len(history) else (math.inf, {})
            address = keys.get("address", name)
            is_new_meter = following.get("replaced") and following.get("address", name) != address
            if keys.get("method") == "counter" and (is_new_meter or not following.get("in_service", True)):
                # The old meter's closing reading.
                until += 1
            factor = SCALES[keys.get("unit", "1")] / SCALES[history[own][1].get("unit", "1")]
            stamped = [row for row in self.by_address[address] if since <= row[0] < until]
            rows += [(t, value * factor, q) for t, value, q in self.described(keys, stamped)]
        return rows

    def reduced(self, name, start):
        self.written = self.written or self.model["tags"]
        tags = self.model["tags"] = {one: self.in_force(table, start) for one, table in self.written.items()}
        for one in {name, *switches_in(tags[name].get("active_when", ""))}:
            self.samples[one] = self.prepared(tags[one], self.usable(one, start))
        if tags[name].get("in_service", True):
            unit = scaled(super().reduced(name, start), SCALES[tags[name].get("unit", "1")])
        else:
            unit = nothing("rate" if "total" in tags[name] else "state", 0)
        self.model["tags"] = self.written
        return unit

"""Judges the model's alarms from what the store holds.

To add a kind of alarm:

1. Give it a table in model/alarms/schema.py, and list it in `KINDS` of model/alarm_rules.py.
2. Write its `Watch`, and list it in `WATCHES` of judge.py. If it is judged from rows, derive it from `RowWatch`.

The log, the restart and every output then work for it as they are.
"""

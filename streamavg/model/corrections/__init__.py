"""The file of corrections, which `streamavg correct` appends to and people edit in a spreadsheet."""

"""The `opcua` output, which is a server. It keeps no results: nodes, values and history come from the store."""

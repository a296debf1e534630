"""The `opcua` source."""

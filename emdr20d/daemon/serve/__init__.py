"""The two ZeroMQ endpoints: PUB, and replay from the journal."""

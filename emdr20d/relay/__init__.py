"""Many radars into one NATS JetStream. The relay keeps no state: JetStream is its cursor."""

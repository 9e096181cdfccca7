"""ZeroMQ: the daemon's two endpoints, and the Subscriber that follows them."""

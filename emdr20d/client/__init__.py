"""What talks to a daemon: the Subscriber, and the status request."""

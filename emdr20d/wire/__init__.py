"""What both ends of a socket share: requests, replies and keys."""

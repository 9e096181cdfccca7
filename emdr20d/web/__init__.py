"""The HTTP server, and the parts of a page that the daemon and the centre share."""

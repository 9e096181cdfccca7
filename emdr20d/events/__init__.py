"""The messages, and how records become them. No I/O."""

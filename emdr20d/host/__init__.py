"""The operating system: clocks, wake-ups, logs, systemd, and who owns a port or a lock."""

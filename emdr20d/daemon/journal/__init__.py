"""The SQLite file that holds the events, and all that the daemon must know after a crash."""

"""What outlives the events: the history, and the counts of the report."""

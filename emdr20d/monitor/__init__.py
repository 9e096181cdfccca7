"""For people: notifications, the status, metrics and the status page. None can hold up the loop."""

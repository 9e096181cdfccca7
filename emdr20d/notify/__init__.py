"""From alerts to people. Nothing here can hold up the loop."""

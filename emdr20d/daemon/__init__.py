"""All that runs only on the radar's PC. Start at loop.py."""

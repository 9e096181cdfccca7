"""What the daemon and the centre share as services: the settings in force, and a reload."""

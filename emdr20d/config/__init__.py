"""The settings, and the reading of a TOML file into them."""

"""A radar for those without one: a believable sky, written as the radar writes it."""

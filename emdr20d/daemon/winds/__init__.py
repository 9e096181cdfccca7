"""The hourly message `wind`, made from the journal once the meteors have been published."""

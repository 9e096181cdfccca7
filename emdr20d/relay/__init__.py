"""The relay copies the events of many radars into one NATS JetStream.

It keeps no state of its own: the last event that JetStream holds of a site is that site's cursor.
"""

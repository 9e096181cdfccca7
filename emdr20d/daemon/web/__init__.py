"""The status page, /metrics and /healthz, which the HTTP server's threads answer.

They read the health snapshot. The page also reads the journal, through a read-only connection.
"""

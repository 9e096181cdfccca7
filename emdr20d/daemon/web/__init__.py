"""The status page, /metrics and /healthz. They read the health snapshot, on their own threads."""

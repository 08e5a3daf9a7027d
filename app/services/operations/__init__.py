"""Keys, the audit log, backup, logs, monitoring and limits."""

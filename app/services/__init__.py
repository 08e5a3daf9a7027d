"""Use cases, their transactions, and the queue."""

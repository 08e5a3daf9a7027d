"""The job queue, and the worker processes that take from it."""

"""Accepting, recording, reading and replaying runs."""

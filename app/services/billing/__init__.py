"""Cycles, revisions and statements in the store."""

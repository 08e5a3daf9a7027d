"""The tables, and how to reach them on SQLite and PostgreSQL."""

# Whichever module writes a row that is kept for good, the chain is then watching its session.
from app.db import chain

__all__ = ["chain"]

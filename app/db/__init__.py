"""The tables, and how to reach them on SQLite and PostgreSQL."""

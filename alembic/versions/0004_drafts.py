"""Drafts, and cycles that can be deleted until they have a revision."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass

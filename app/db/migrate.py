"""Brings a database up to this release."""

from collections.abc import Iterator
from contextlib import contextmanager

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import Script, ScriptDirectory
from alembic.util import CommandError
from sqlalchemy.orm import Session

from app.db.database import Database, DatabaseSetupError, take_turns
from app.shipped import shipped

_MIGRATION_LOCK = 0x67726964_0001


def migrate(database: Database) -> None:
    """In one transaction, under a lock, so that any number of processes may start together."""
    with database.write() as session:
        upgrade(session)


def upgrade(session: Session, schema: str = "head") -> None:
    """In the caller's transaction."""
    config = _config()
    take_turns(session, _MIGRATION_LOCK)
    config.attributes["connection"] = session.connection()
    with _known_schema():
        command.upgrade(config, schema)


def schema_of(session: Session) -> str | None:
    """The number of the last migration that the database has had."""
    return MigrationContext.configure(session.connection()).get_current_revision()


def migrations_up_to(schema: str) -> list[Script]:
    with _known_schema():
        return list(ScriptDirectory.from_config(_config()).walk_revisions(head=schema))[::-1]


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(shipped("alembic")).replace("%", "%%"))
    return config


@contextmanager
def _known_schema() -> Iterator[None]:
    try:
        yield
    except CommandError as error:
        raise DatabaseSetupError(f"the database may have been written by a later release: {error}") from None

"""Brings a database up to this release."""

from alembic import command
from alembic.config import Config
from alembic.util import CommandError

from app.db.database import Database, DatabaseSetupError, take_turns
from app.shipped import shipped

_MIGRATION_LOCK = 0x67726964_0001


def migrate(database: Database) -> None:
    """In one transaction, under a lock, so that any number of processes may start together."""
    config = Config()
    config.set_main_option("script_location", str(shipped("alembic")).replace("%", "%%"))
    with database.write() as session:
        take_turns(session, _MIGRATION_LOCK)
        config.attributes["connection"] = session.connection()
        try:
            command.upgrade(config, "head")
        except CommandError as error:
            raise DatabaseSetupError(
                f"the database may have been written by a later release: {error}"
            ) from None

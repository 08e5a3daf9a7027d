"""Runs on the connection that the service hands over, or else on GRIDTOLL_DATABASE_URL."""

from alembic import context

from app.db.catalogue import metadata
from app.db.database import Database


def run_on(connection):
    context.configure(connection=connection, target_metadata=metadata, transactional_ddl=True)
    with context.begin_transaction():
        context.run_migrations()


if (given := context.config.attributes.get("connection")) is not None:
    run_on(given)
else:
    from app.services.settings import Settings

    with Database(Settings().database_url).write() as session:
        run_on(session.connection())

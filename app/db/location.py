"""Where a database is, and whether Gridtoll's tables are in it."""

from pathlib import Path
from urllib.parse import unquote, urlsplit

from sqlalchemy import NullPool, create_engine, inspect
from sqlalchemy.exc import DatabaseError

from app.db.database import Database, DatabaseSetupError

_FIRST_TABLES = {"alembic_version", "networks", "runs"}


def _sqlite_file(database: Database) -> Path | None:
    url = database.engine.url
    if url.get_backend_name() != "sqlite":
        return None
    name = str(url.database)
    is_uri = "uri" in url.query and name.startswith("file:")
    return Path(unquote(urlsplit(name).path) if is_uri else name).absolute()


def location(database: Database) -> str:
    """Fit for a log: an absolute path, or a URL without the password, which its query may hold too."""
    if file := _sqlite_file(database):
        return str(file)
    url = database.engine.url
    place = {name: url.query[name] for name in ("host", "port", "dbname", "service") if name in url.query}
    return url.create(
        "postgresql", url.username, None, url.host, url.port, url.database, place
    ).render_as_string()


def is_set_up(database: Database) -> bool:
    """It makes no file and changes none."""
    file = _sqlite_file(database)
    if file is None:
        return set(inspect(database.engine).get_table_names()) >= _FIRST_TABLES
    # The database's own engine would switch somebody else's file to write-ahead logging.
    plain = create_engine(database.engine.url, poolclass=NullPool, connect_args={"timeout": 60})
    try:
        return file.is_file() and set(inspect(plain).get_table_names()) >= _FIRST_TABLES
    except DatabaseError as error:
        raise DatabaseSetupError(f"{file} cannot be read as a database: {error.orig}") from None


def check_set_up(database: Database) -> None:
    if not is_set_up(database):
        raise DatabaseSetupError(
            f"there is no Gridtoll database at {location(database)}: go to the service's folder, or set "
            "GRIDTOLL_DATABASE_URL; `gridtoll serve`, `keys create` and `restore` make one"
        )

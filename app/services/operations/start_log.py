"""What a process says as it starts: which database it works on, and who is let in."""

import logging

from app.db.location import location
from app.services.operations.keys import has_keys
from app.services.store import Store

_MAKE_A_KEY = "`gridtoll keys create --role operator --name NAME`"
_log = logging.getLogger(__name__)


def log_database(store: Store, *, created: bool) -> None:
    fields = {"database": location(store.db), "created": created}
    if created:
        said = "Starting with a new, empty database at %s. For another, set GRIDTOLL_DATABASE_URL"
        _log.warning(said, fields["database"], extra={"fields": fields})
    else:
        _log.info("The database is %s", fields["database"], extra={"fields": fields})


def log_mode(store: Store) -> None:
    settings, keyed = store.settings, has_keys(store)
    level = logging.INFO if keyed else logging.WARNING
    if keyed:
        mode, said = "keys", "Keys are required"
    elif settings.require_keys:
        mode = "keys"
        said = f"Keys are required, and the database has none: every request gets 401 until {_MAKE_A_KEY}"
    else:
        mode, who = "open", "whoever reaches it" if settings.allow_open_access else "every caller on loopback"
        said = (
            f"The service is open: with no API key, {who} is an operator. "
            f"To close it, set GRIDTOLL_REQUIRE_KEYS=true and run {_MAKE_A_KEY}"
        )
    fields = {
        "database": location(store.db),
        "mode": mode,
        "require_keys": settings.require_keys,
        "require_approval": settings.require_approval,
        "root_path": settings.root_path,
    }
    approval = "Approval by a second key is" if settings.require_approval else "Approval is not"
    _log.log(level, "%s. %s required", said, approval, extra={"fields": fields})
    if settings.require_approval and not keyed:
        _log.warning(
            "GRIDTOLL_REQUIRE_APPROVAL cannot be met without keys: no revision can be issued until there are "
            "two operator keys, one to make a draft and one to issue it"
        )

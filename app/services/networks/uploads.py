"""Files that add to a stored network, and so make a new one. Run these in a worker."""

from collections.abc import Callable
from typing import Any

from app.domain.fields import Model
from app.formats.additions import Addition, SeriesUploadOptions, attribute_addition, series_addition
from app.formats.file_report import FileReport
from app.formats.imported import Imported, ReadLimits, ReadOptions
from app.services.idempotency import RetryKey
from app.services.json_bytes import to_json
from app.services.networks.storing import MadeBy, NetworkSummary, SourceFile, load_imported, save_network
from app.services.store import Store

_Add = Callable[[Imported, bytes, Any, ReadLimits], Addition]


def add_attributes(
    store: Store, network_id: str, data: bytes, options: ReadOptions, key: RetryKey
) -> NetworkSummary:
    key = key.of_request(b"attributes", network_id.encode(), data, to_json(options, exclude_defaults=True))
    return _added(store, network_id, data, options, key, attribute_addition, "attributes")


def add_series(
    store: Store, network_id: str, data: bytes, options: SeriesUploadOptions, key: RetryKey
) -> NetworkSummary:
    key = key.of_request(b"series", network_id.encode(), data, to_json(options, exclude_defaults=True))
    return _added(
        store, network_id, data, options, key, series_addition, "correction" if options.correct else "series"
    )


def _added(
    store: Store, network_id: str, data: bytes, options: Model, key: RetryKey, add: _Add, made_by: MadeBy
) -> NetworkSummary:
    added = add(load_imported(store, network_id), data, options, store.settings.read_limits)
    return save_network(
        store, added.imported, key, network_id, made_by, SourceFile.of(data, options, added.changes)
    )


def try_upload(
    store: Store, network_id: str, data: bytes, options: ReadOptions | SeriesUploadOptions
) -> FileReport:
    """All that the upload would do, and refuse, but for storing."""
    add: _Add = series_addition if isinstance(options, SeriesUploadOptions) else attribute_addition
    return add(load_imported(store, network_id), data, options, store.settings.read_limits).report

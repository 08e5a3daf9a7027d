"""Files that add to a stored network, and so make a new one. Run these in a worker."""

from collections.abc import Iterator
from contextlib import closing, contextmanager

from app.formats.additions import Addition, SeriesUploadOptions, attribute_addition, series_addition
from app.formats.content import Content, bytes_of
from app.formats.file_report import FileReport
from app.formats.imported import ReadOptions
from app.formats.tabular.shelf import Shelf
from app.services.idempotency import RetryKey
from app.services.json_bytes import to_json
from app.services.networks.storing import MadeBy, NetworkSummary, SourceFile, load_imported, save_network
from app.services.store import Store

_Options = ReadOptions | SeriesUploadOptions


def add_attributes(
    store: Store, network_id: str, data: bytes, options: ReadOptions, key: RetryKey
) -> NetworkSummary:
    key = key.of_request(b"attributes", network_id.encode(), data, to_json(options, exclude_defaults=True))
    return _added(store, network_id, data, options, key, "attributes")


def add_series(
    store: Store, network_id: str, data: Content, options: SeriesUploadOptions, key: RetryKey
) -> NetworkSummary:
    key = key.of_request(b"series", network_id.encode(), data, to_json(options, exclude_defaults=True))
    return _added(store, network_id, data, options, key, "correction" if options.correct else "series")


def _added(
    store: Store, network_id: str, data: Content, options: _Options, key: RetryKey, made_by: MadeBy
) -> NetworkSummary:
    with _addition(store, network_id, data, options) as added:
        source = SourceFile.of(data, options, added.changes)
        return save_network(store, added.imported, key, network_id, made_by, source)


def try_upload(store: Store, network_id: str, data: Content, options: _Options) -> FileReport:
    """All that the upload would do, and refuse, but for storing."""
    with _addition(store, network_id, data, options) as added:
        return added.report


@contextmanager
def _addition(store: Store, network_id: str, data: Content, options: _Options) -> Iterator[Addition]:
    base, limits = load_imported(store, network_id), store.settings.read_limits
    if isinstance(options, SeriesUploadOptions):
        with closing(Shelf()) as shelf:
            yield series_addition(base, data, options, limits, shelf)
    else:
        yield attribute_addition(base, bytes_of(data), options, limits)

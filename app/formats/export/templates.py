"""Templates for a network's attributes and series, as files."""

from collections.abc import Mapping
from typing import Literal

from app.domain.network import Network
from app.domain.table import Table
from app.formats.export.workbook import write_workbook
from app.formats.tabular.attributes.template import attribute_tables
from app.formats.tabular.networks import csv_bytes, csv_zip
from app.formats.tabular.series.template import SeriesTemplateOptions, series_table

TemplateFormat = Literal["xlsx", "csv", "zip"]


def attribute_template(network: Network, form: TemplateFormat) -> bytes:
    """One CSV file holds the branches alone."""
    return _written(attribute_tables(network), form)


def series_template(network: Network, options: SeriesTemplateOptions, form: TemplateFormat) -> bytes:
    return _written({options.quantity: series_table(network, options)}, form)


def _written(tables: Mapping[str, Table], form: TemplateFormat) -> bytes:
    if form == "csv":
        return csv_bytes(next(iter(tables.values())))
    return write_workbook(tables) if form == "xlsx" else csv_zip(tables)

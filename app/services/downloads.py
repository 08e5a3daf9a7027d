"""Files made of what is stored. Run these in a worker."""

from typing import Any

from pydantic import BaseModel

from app.db.models import StudyRow
from app.db.packing import unpack
from app.formats.export.network_file import NetworkFormat, in_window, write_network
from app.formats.export.results import run_sheets, study_sheets
from app.formats.export.templates import TemplateFormat, attribute_template, series_template
from app.formats.export.workbook import write_workbook
from app.formats.tabular.series.template import SeriesTemplateOptions
from app.series.selection import Window
from app.services.errors import ConflictError
from app.services.networks.storing import load_imported, read_network_summary
from app.services.runs.reading import StoredRun
from app.services.store import Store, found
from app.services.studies.reading import StudySummary, study_summary
from app.studies.registry import STUDIES


def network_file(store: Store, network_id: str, form: NetworkFormat, window: Window | None = None) -> bytes:
    imported = load_imported(store, network_id)
    return write_network(in_window(imported, window) if window else imported, form)


def template_file(
    store: Store, network_id: str, form: TemplateFormat, series: SeriesTemplateOptions | None = None
) -> bytes:
    """Of series, or else of attributes."""
    network = load_imported(store, network_id).network
    return series_template(network, series, form) if series else attribute_template(network, form)


def run_workbook(store: Store, run_id: str, period: int | None) -> bytes:
    run = StoredRun(store, run_id)
    facts = run.summary.model_dump(mode="json", include={"id", "created_at", "version", "network_id"})
    return write_workbook(
        run_sheets(run, facts, read_network_summary(store, run.summary.network_id).warnings, period)
    )


def finished_study(store: Store, study_id: str) -> tuple[StudySummary, dict[str, Any], BaseModel]:
    """A study that has succeeded, with its options and its result."""
    with store.db.read() as session:
        row = found(session, StudyRow, study_id, "study")
        if row.status != "succeeded" or row.result is None:
            raise ConflictError(f"study '{study_id}' has no result: its status is {row.status}")
        return (
            study_summary(row),
            row.options,
            STUDIES[row.kind].result_type.model_validate_json(unpack(row.result)),
        )


def study_workbook(store: Store, study_id: str) -> bytes:
    summary, options, result = finished_study(store, study_id)
    facts = summary.model_dump(
        mode="json", include={"id", "kind", "created_at", "version", "network_id", "currency"}
    )
    facts |= {f"options.{name}": value for name, value in options.items()}
    facts |= {f"runs.{role}": run_id for role, run_id in summary.runs.items()}
    facts["assumptions"] = summary.assumptions
    return write_workbook(study_sheets(result, facts, summary.warnings))

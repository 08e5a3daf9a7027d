"""Invoices and credit notes, their numbers, and a revision's zip and journal."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from app.api.access import CallerDep
from app.api.cycles import REVISION_PATH, CycleId, RevisionNumber
from app.api.inputs import RawBody, RetryKeyDep, ServiceDep, example_path
from app.api.openapi import json_body
from app.api.outputs import json_response
from app.api.parties import DRY_RUN, parsed_body
from app.api.statement_files import MEDIA_TYPES, ZIP_TYPE, bill_response, file_response
from app.billing.invoices import Invoice
from app.formats.export.bill_files import InvoiceFormat, StatementFormat
from app.services.billing import bundles, invoice_numbers, invoices
from app.services.billing.invoice_numbers import NumberSeries, Skip, SkipRequest
from app.services.billing.invoices import InvoiceQuery, ListedInvoice, RevisionInvoices
from app.services.paging import Page, PageQuery

router = APIRouter(prefix="/v1", tags=["Billing"])

_EXAMPLE_SKIP = {**DRY_RUN, "next_sequence": 1_000_000, "reason": "Issued after the backup that was restored"}


@router.get(REVISION_PATH + "/invoices", response_model=RevisionInvoices)
def list_revision_invoices(
    service: ServiceDep, cycle_id: CycleId, number: RevisionNumber, query: Annotated[PageQuery, Query()]
) -> Response:
    """In the order of their numbers, with the statements whose invoices are held back."""
    return json_response(invoices.list_invoices_of(service, cycle_id, number, query))


@router.post(REVISION_PATH + "/invoices", response_model=RevisionInvoices)
def issue_missing_invoices(
    service: ServiceDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    with_note: Annotated[bool, Query(description="False leaves the revision's note off them.")] = True,
) -> Response:
    """Issue those that were held back and can be issued, and list all. A retry issues nothing more."""
    service.in_worker(invoices.issue_missing, cycle_id, number, with_note)
    return json_response(invoices.list_invoices_of(service, cycle_id, number, PageQuery()))


@router.get(
    REVISION_PATH + "/invoices/{party:path}",
    response_model=Invoice,
    responses={200: {"content": {MEDIA_TYPES["html"]: {}, MEDIA_TYPES["pdf"]: {}}}},
)
def read_invoice(
    service: ServiceDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    party: Annotated[str, example_path("G1")],
    form: Annotated[InvoiceFormat, Query(alias="format")] = "json",
) -> Response:
    """One party's invoice or credit note. Percent-encode its name."""
    return bill_response(service, invoices.read_invoice(service, cycle_id, number, party), form)


@router.get(
    REVISION_PATH + "/statements.zip", response_class=Response, responses={200: {"content": {ZIP_TYPE: {}}}}
)
def download_statements(
    service: ServiceDep,
    cycle_id: CycleId,
    number: RevisionNumber,
    form: Annotated[StatementFormat | None, Query(alias="format", description="Only this one.")] = None,
) -> Response:
    """All of its statements and invoices in every format, and its journal."""
    content = service.in_worker(bundles.revision_zip, cycle_id, number, form)
    return file_response(content, f"statements-{cycle_id}-r{number}", "zip")


@router.get(
    REVISION_PATH + "/journal.csv",
    response_class=Response,
    responses={200: {"content": {MEDIA_TYPES["csv"]: {}}}},
)
def download_journal(service: ServiceDep, cycle_id: CycleId, number: RevisionNumber) -> Response:
    """Double entries, whose debits equal their credits for each document."""
    content = service.in_worker(bundles.journal_file, cycle_id, number)
    return file_response(content, f"journal-{cycle_id}-r{number}", "csv")


@router.get("/invoices", response_model=Page[ListedInvoice])
def list_invoices(
    service: ServiceDep, caller: CallerDep, query: Annotated[InvoiceQuery, Query()]
) -> Response:
    """Of all cycles, the highest number first. This is where a party finds its own."""
    whose = {"party": caller.party} if caller.party else {}
    return json_response(invoices.list_invoices(service, query.model_copy(update=whose)))


@router.get("/invoice-numbers", response_model=NumberSeries)
def read_invoice_numbers(service: ServiceDep) -> Response:
    """The next number, and all that were skipped."""
    return json_response(invoice_numbers.read_series(service))


@router.post(
    "/invoice-numbers/skips",
    status_code=201,
    response_model=Skip,
    responses={200: {"model": Skip, "description": "A dry run"}},
    openapi_extra=json_body(SkipRequest, _EXAMPLE_SKIP),
)
def skip_invoice_numbers(service: ServiceDep, key: RetryKeyDep, body: RawBody) -> Response:
    """Move the next number forward for good, past those that were used after a restored backup was made."""
    request = parsed_body(service, SkipRequest, body)
    return json_response(invoice_numbers.skip_numbers(service, request, key), 200 if request.dry_run else 201)

"""The routes of the reports, and the pages' static files."""

import re
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, FastAPI, Query, Response
from fastapi.responses import HTMLResponse
from fastapi.staticfiles import StaticFiles

from app.api.inputs import RunId, ServiceDep, refuse_unknown_query
from app.api.studies import StudyId
from app.domain.results import ParticipantKind
from app.services.links import link
from app.web.pages import examples
from app.web.reports import stored
from app.web.reports.page import style_source

_FOLDER = Path(__file__).parent / "pages"
_NEVER = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_RELATIVE_ADDRESS = re.compile(r'(href|src)="(?!#)')
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_EveryPeriod = Annotated[
    bool,
    Query(description="Has no effect: every period always counts.", deprecated=True),
]

router = APIRouter(prefix="/v1", tags=["Reports"], default_response_class=HTMLResponse)


def _document(html: str) -> Response:
    policy = f"{_NEVER}; img-src data:; style-src {style_source()}"
    return HTMLResponse(html, headers={"Content-Security-Policy": policy})


@router.get("/runs/{run_id}/report")
def read_run_report(service: ServiceDep, run_id: RunId, every_period: _EveryPeriod = False) -> Response:
    """The run for readers, as one self-contained HTML document."""
    return _document(service.in_worker(stored.run_report, run_id, every_period))


@router.get("/runs/{run_id}/breakdown")
def read_breakdown(
    service: ServiceDep,
    run_id: RunId,
    participant: Annotated[str, Query(openapi_examples={"example": {"value": "G1"}})],
    kind: Annotated[ParticipantKind | None, Query(description="Needed where two bills share the id.")] = None,
    period: Annotated[int | None, Query(ge=0, description="From 0. Absent: the whole run.")] = None,
    every_period: _EveryPeriod = False,
) -> Response:
    """The branches that make up one participant's bill, as one self-contained HTML document."""
    return _document(service.in_worker(stored.breakdown, run_id, participant, kind, period, every_period))


@router.get("/studies/{study_id}/report")
def read_study_report(service: ServiceDep, study_id: StudyId) -> Response:
    """The study for readers, as one self-contained HTML document."""
    return _document(service.in_worker(stored.study_report, study_id))


class _Assets(StaticFiles):
    def file_response(self, full_path: Any, *arguments: Any, **named: Any) -> Response:
        response = super().file_response(full_path, *arguments, **named)
        # Modules of two releases must never mix, and Windows may know .js by a type that browsers refuse.
        response.headers["Cache-Control"] = "no-cache"
        response.headers["Content-Type"] = _MEDIA_TYPES.get(Path(full_path).suffix, "text/plain")
        return response


def serve_pages(app: FastAPI) -> None:
    for routes in (router, examples.router):
        app.include_router(routes, dependencies=[Depends(refuse_unknown_query)])
    app.mount("/static", _Assets(directory=_FOLDER / "static"))

    @app.get("/", include_in_schema=False)
    async def shell() -> Response:
        # The shell parses reports, and with them their inline style.
        own = (
            f"script-src 'self'; connect-src 'self'; img-src 'self' data:; style-src 'self' {style_source()}"
        )
        headers = {"Content-Security-Policy": f"{_NEVER}; {own}", "Cache-Control": "no-cache"}
        page = (_FOLDER / "shell.html").read_text(encoding="utf-8")
        # Relative addresses would lose the last part of a sub-path that was typed without its slash.
        if link(""):
            page = _RELATIVE_ADDRESS.sub(rf"\g<0>{link('/')}", page)
        return HTMLResponse(page, headers=headers)

"""Every error as an RFC 9457 problem."""

import logging
from collections.abc import Mapping
from http import HTTPStatus

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from sqlalchemy.exc import SQLAlchemyError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from app.api.permissions import READS
from app.db.database import is_outage
from app.domain.errors import Fault, InputError, TooLargeError, UnbalancedError
from app.domain.parsing import faults_of
from app.services import errors
from app.services.errors import Failure
from app.services.json_bytes import to_json

PROBLEM_TYPE = "application/problem+json"
# Nobody receives it. Logs and metrics know it from nginx.
_CLIENT_LEFT = 499
STATUS_OF: dict[type[BaseException], int] = {
    errors.ForbiddenError: 403,
    errors.NotFoundError: 404,
    errors.ConflictError: 409,
    TooLargeError: 413,
    InputError: 422,
    UnbalancedError: 422,
    errors.TimeLimitError: 422,
    errors.BusyError: 429,
    errors.ClientLeftError: _CLIENT_LEFT,
    errors.UnavailableError: 503,
}
_RETRY_SECONDS = "5"
_log = logging.getLogger(__name__)


class Problem(Failure):
    type: str = "about:blank"
    title: str
    status: int


def problem_response(status: int, failure: Failure, headers: Mapping[str, str] | None = None) -> Response:
    title = "Client Closed Request" if status == _CLIENT_LEFT else HTTPStatus(status).phrase
    problem = Problem.model_construct(title=title, status=status, **dict(failure))
    retry = {"Retry-After": _RETRY_SECONDS} if status in (429, 503) else {}
    return Response(to_json(problem), status, {**retry, **(headers or {})}, PROBLEM_TYPE)


def status_of(error: BaseException) -> int:
    error = errors.StorageError.of(error) or error
    known = (STATUS_OF[kind] for kind in type(error).__mro__ if kind in STATUS_OF)
    return next(known, 503 if is_outage(error) else 500)


def error_response(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        code = HTTPStatus(error.status_code).name.lower()
        return problem_response(error.status_code, Failure.listing(code, Fault(error.detail)), error.headers)
    if isinstance(error, RequestValidationError):
        details = [{**detail, "loc": detail["loc"][1:]} for detail in error.errors()]
        error = InputError(*faults_of(details, {}))
    elif isinstance(error, ClientDisconnect):
        error = InputError(Fault("the request ended before its body did"))
    elif isinstance(error, MemoryError):
        error = TooLargeError(Fault("the request needs more memory than the service has"))
    elif isinstance(error, SQLAlchemyError):
        _log.error("The database failed: %s", getattr(error, "orig", error), exc_info=not is_outage(error))
    return problem_response(status_of(error), Failure.of(error))


async def _handle(request: Request, error: Exception) -> Response:
    # It takes no thread, so that a stalled service can still say that it is.
    if request.method not in READS:
        request.app.state.service.failed_writes.note(error)
    return error_response(error)


def answer_with_problems(app: FastAPI) -> None:
    expected = (InputError, UnbalancedError, errors.ServiceError, SQLAlchemyError, MemoryError)
    for kind in (*expected, HTTPException, RequestValidationError, ClientDisconnect, Exception):
        app.add_exception_handler(kind, _handle)

"""Why a use case did not go through, where the input itself is sound."""

from dataclasses import asdict
from typing import Any

from pydantic import Field

from app.db.database import is_outage
from app.db.storage_faults import storage_fault
from app.domain.errors import MAX_FAULTS, STOPPED, Fault, InputError, UnbalancedError, by_kind
from app.domain.fields import Model

_MOST_FAULTS_IN_DETAIL = 3


class ServiceError(Exception):
    code = "service_error"


class NotFoundError(ServiceError):
    code = "not_found"


class ForbiddenError(ServiceError):
    code = "forbidden"


class ConflictError(ServiceError):
    """The thing is not in a state that allows this."""

    code = "conflict"


class BusyError(ServiceError):
    code = "busy"


class UnavailableError(ServiceError):
    code = "unavailable"


class WorkerLostError(UnavailableError):
    code = "worker_lost"


class StorageError(UnavailableError):
    """A full disk or a read-only database: the same work will succeed once that is mended."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        self.cause = cause

    def __str__(self) -> str:
        return f"nothing can be stored, because {self.cause}; try again once that is mended"

    @classmethod
    def of(cls, error: BaseException) -> "StorageError | None":
        if isinstance(error, StorageError):
            return error
        return cls(cause) if (cause := storage_fault(error)) else None


class TimeLimitError(ServiceError):
    code = "time_limit"


class ClientLeftError(ServiceError):
    code = "client_left"


class InternalError(ServiceError):
    code = "internal_error"


class KeyReusedError(InputError):
    code = "idempotency_key_reused"


class Failure(Model):
    code: str
    detail: str
    errors: list[dict[str, Any]] = Field(
        examples=[[{"message": "there is no bus '7'", "pointer": "/loads/0/bus"}]]
    )
    """The faults found: each a `message`, and its `pointer`, or `line`, or `sheet` and `cell`.

    Many of one kind are told once, at the place of the first, with their `count` and `elements`.
    """
    stopped_at: int | None = Field(None, exclude_if=lambda count: count is None)
    """Only if the search for faults was ended at this number of them. There may be more."""

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """What a user may be told of any exception."""
        error = StorageError.of(error) or error
        if isinstance(error, InputError):
            return cls.listing(error.code, *error.faults)
        if isinstance(error, ServiceError):
            return cls.listing(error.code, Fault(str(error)))
        if isinstance(error, UnbalancedError):
            return cls.listing(
                "unbalanced", Fault(f"the result was not kept, as its sums do not hold: {error}")
            )
        if is_outage(error):
            return cls.listing(
                UnavailableError.code, Fault("the database is not available; try again shortly")
            )
        return cls.listing(InternalError.code, Fault("an unexpected error, which the service has logged"))

    @classmethod
    def listing(cls, code: str, *faults: Fault) -> "Failure":
        told = by_kind(faults)
        messages = [fault.message for fault in told if not fault.message.endswith(STOPPED)]
        detail = messages[:_MOST_FAULTS_IN_DETAIL]
        if len(messages) > len(detail):
            detail.append(f"and {len(messages) - len(detail)} more")
        stopped_at = MAX_FAULTS if len(messages) < len(told) else None
        if stopped_at:
            detail.append(f"{STOPPED}, so there may be more")
        errors = [_stated(fault) for fault in told]
        return cls(code=code, detail="; ".join(detail), errors=errors, stopped_at=stopped_at)


def _stated(fault: Fault) -> dict[str, Any]:
    fields = {name: value for name, value in asdict(fault).items() if value is not None}
    # A fault with no place of its own is about the whole document, which the empty pointer names.
    return fields if fields.keys() & {"pointer", "line", "sheet", "cell"} else {**fields, "pointer": ""}

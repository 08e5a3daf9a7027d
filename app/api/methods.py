"""The charging methods on offer."""

from inspect import getdoc
from typing import Any

from fastapi import APIRouter

from app.domain.fields import Model
from app.methods.registry import DEFAULT_METHOD, METHODS
from app.services.paging import Page

router = APIRouter(prefix="/v1/methods", tags=["Methods"])


class MethodInfo(Model):
    name: str
    description: str
    default: bool
    options: dict[str, Any]
    """The JSON Schema of a request's `method`."""


@router.get("")
def list_methods() -> Page[MethodInfo]:
    rows = [
        MethodInfo(
            name=name,
            description=getdoc(method) or "",
            default=name == DEFAULT_METHOD.name,
            options=method.model_json_schema(),
        )
        for name, method in METHODS.items()
    ]
    return Page(rows=rows, next=None)

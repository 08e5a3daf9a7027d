"""The shipped cases, as examples to start from."""

from functools import cache
from typing import Annotated, Any

import orjson
from fastapi import APIRouter

from app.api.inputs import example_path
from app.domain.fields import Model
from app.methods.registry import DEFAULT_METHOD
from app.services.errors import NotFoundError
from app.services.paging import Page
from app.shipped import shipped

router = APIRouter(prefix="/v1/examples", tags=["Examples"])


class ExampleSummary(Model):
    name: str
    about: str
    network_name: str | None
    method: str
    study: str | None
    """The kind of study, or null for a run."""


class Example(ExampleSummary):
    request: dict[str, Any]
    """To be posted as it stands to /v1/runs, or to /v1/studies/{study}."""


@cache
def _examples() -> dict[str, Example]:
    cases = {path.stem: orjson.loads(path.read_bytes()) for path in sorted(shipped("cases").glob("*.json"))}
    return {
        name: Example(
            name=name,
            about=case.get("about", ""),
            network_name=case["request"]["network"].get("name"),
            method=case["request"].get("method", {}).get("name", DEFAULT_METHOD.name),
            study=case.get("study"),
            request=case["request"],
        )
        for name, case in cases.items()
    }


@router.get("")
def list_examples() -> Page[ExampleSummary]:
    """The cases that come with the product, most of them from published papers."""
    rows = [ExampleSummary(**example.model_dump(exclude={"request"})) for example in _examples().values()]
    return Page(rows=rows, next=None)


@router.get("/{name}")
def read_example(name: Annotated[str, example_path("tracing-zhao-7bus")]) -> Example:
    if name not in _examples():
        raise NotFoundError(f"there is no example '{name}'")
    return _examples()[name]

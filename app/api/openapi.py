"""The OpenAPI document, and /docs with no need of the internet."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import HTMLResponse, JSONResponse
from fastapi.staticfiles import StaticFiles
from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app.api.access import declare_security
from app.api.problems import PROBLEM_TYPE, Problem
from app.services.links import link

_INPUT_REFERENCE = "#/components/schemas/{model}Input"
_ASSETS = "/docs/assets"
_body_models: dict[type[BaseModel], None] = {}


def json_body(
    model: type[BaseModel], example: Any, more_content: dict[str, Any] | None = None
) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes `RawBody` and parses it as this model."""
    _body_models[model] = None
    schema = {"$ref": _INPUT_REFERENCE.format(model=model.__name__)}
    content = {"application/json": {"schema": schema, "example": example}, **(more_content or {})}
    return {"requestBody": {"required": True, "content": content}}


def _completed(document: dict[str, Any]) -> dict[str, Any]:
    schemas = document.setdefault("components", {}).setdefault("schemas", {})
    _, inputs = models_json_schema(
        [(model, "validation") for model in _body_models], ref_template=_INPUT_REFERENCE
    )
    schemas.update({f"{name}Input": schema for name, schema in inputs["$defs"].items()})
    schemas["Problem"] = Problem.model_json_schema(mode="serialization")
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    content = {PROBLEM_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path in document["paths"].values():
        for operation in path.values():
            operation["responses"].pop("422", None)
            operation["responses"]["4XX"] = {"description": "Refused; nothing was stored", "content": content}
            operation["responses"]["503"] = {
                "description": "Not available now; try again",
                "content": content,
            }
    declare_security(document)
    return document


def serve_docs(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        document = generate()
        return document if "Problem" in document["components"]["schemas"] else _completed(document)

    app.openapi = openapi  # type: ignore[method-assign]
    app.openapi_url = "/openapi.json"
    app.mount(_ASSETS, StaticFiles(packages=[("fastapi_swagger", "resources")]))

    @app.api_route(app.openapi_url, methods=["GET", "HEAD"], include_in_schema=False)
    async def document() -> JSONResponse:
        servers = {"servers": [{"url": root_path}]} if (root_path := link("")) else {}
        return JSONResponse(app.openapi() | servers)

    @app.get("/docs", include_in_schema=False)
    async def docs() -> HTMLResponse:
        return get_swagger_ui_html(
            openapi_url=link("/openapi.json"),
            title=f"{app.title} API",
            swagger_js_url=link(f"{_ASSETS}/swagger-ui-bundle.js"),
            swagger_css_url=link(f"{_ASSETS}/swagger-ui.css"),
            swagger_favicon_url=link(f"{_ASSETS}/favicon-32x32.png"),
            swagger_ui_parameters={"validatorUrl": None, "tryItOutEnabled": True},
        )

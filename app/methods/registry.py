"""Every method. A new one is a module and a line here; its schema and its listing follow from that."""

from collections.abc import Mapping
from typing import Annotated, Any, get_args

from pydantic import BeforeValidator, Field

from app.methods.average_participation import AverageParticipation
from app.methods.base import Method
from app.methods.nodal_tracing import NodalTracing
from app.methods.postage_stamp import PostageStamp

_Methods = NodalTracing | AverageParticipation | PostageStamp

METHODS: dict[str, type[Method]] = {
    method.model_fields["name"].default: method for method in get_args(_Methods)
}
DEFAULT_METHOD = NodalTracing()


def _named(raw: Any) -> Any:
    return {"name": DEFAULT_METHOD.name, **raw} if isinstance(raw, Mapping) else raw


AnyMethod = Annotated[_Methods, Field(discriminator="name"), BeforeValidator(_named)]

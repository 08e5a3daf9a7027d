"""Generated requests, sound and faulty: none may end in a 500, or in an answer outside the schema."""

import schemathesis
from hypothesis import HealthCheck, Phase, given, seed, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
QUICK = settings(
    max_examples=6,
    database=None,
    deadline=None,
    phases=[Phase.generate],
    suppress_health_check=list(HealthCheck),
)


def try_out(operation):
    # A generated id finds nothing, so half of the requests go to the built-in examples.
    examples = {
        parameter["name"]: next(iter(parameter["examples"].values()))["value"]
        for parameter in operation.definition.raw.get("parameters", [])
        if parameter["in"] == "path"
    }
    places = [{}, {"path_parameters": examples}] if examples else [{}]
    cases = [operation.as_strategy(mode, **place) for mode in GenerationMode for place in places]

    @seed(7)
    @QUICK
    @given(st.one_of(cases))
    def check(case):
        case.call_and_validate(checks=CHECKS, timeout=120)

    check()


def test_every_answer_is_within_the_schema(serve):
    schema = schemathesis.openapi.from_url(f"{serve(workers=1).url}/openapi.json", timeout=120)
    operations = [operation.ok() for operation in schema.get_all_operations()]
    assert len(operations) > 25
    for operation in operations:
        for example in operation.get_strategies_from_examples():
            check = given(example)(lambda case: case.call_and_validate(checks=CHECKS, timeout=120) and None)
            settings(QUICK, max_examples=1)(check)()
        try_out(operation)

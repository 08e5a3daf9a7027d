import re

import pytest


def example_of(parameter):
    examples = parameter.get("examples") or {}
    return next((example["value"] for example in examples.values()), parameter.get("example"))


def test_every_route_has_an_example_that_runs_as_it_stands(client):
    tried = 0
    for path, operations in client.get("/openapi.json").json()["paths"].items():
        for verb, operation in operations.items():
            given = {"path": {}, "query": {}, "header": {}}
            for parameter in operation.get("parameters", []):
                if (value := example_of(parameter)) is not None:
                    given[parameter["in"]][parameter["name"]] = value
                else:
                    assert not parameter.get("required"), f"{verb} {path}: {parameter['name']} has no example"
            body = {}
            if "requestBody" in operation:
                media_type, content = next(iter(operation["requestBody"]["content"].items()))
                example = example_of(content)
                assert example is not None, f"{verb} {path} has no example body"
                body = {"json": example} if media_type == "application/json" else {"content": example}
            url = path.format(**given["path"])
            reply = client.request(verb, url, params=given["query"], headers=given["header"], **body)
            assert reply.is_success, f"{verb} {path}: {reply.text}"
            assert str(reply.status_code) in operation["responses"], f"{verb} {path}"
            tried += 1
    assert tried >= 14


def test_every_reference_in_the_document_resolves(sqlite_client):
    reply = sqlite_client.get("/openapi.json")
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', reply.text))
    assert "RunRequestInput" in named
    assert named <= set(reply.json()["components"]["schemas"])


def test_docs_load_everything_from_the_service(sqlite_client):
    page = sqlite_client.get("/docs").text
    links = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert len(links) == 3
    assert "//" not in "".join(links)
    assert [sqlite_client.get(link).status_code for link in links] == [200] * 3


@pytest.mark.parametrize(
    ("verb", "path", "status"),
    [("GET", "/v1/nothing", 404), ("PUT", "/v1/runs", 405), ("GET", "/v1/runs/%00", 422)],
)
def test_errors_outside_the_routes_are_problems_too(sqlite_client, verb, path, status):
    reply = sqlite_client.request(verb, path)
    assert reply.headers["content-type"] == "application/problem+json"
    assert reply.status_code == reply.json()["status"] == status

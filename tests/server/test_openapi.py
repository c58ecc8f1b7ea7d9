"""The OpenAPI document is true: its examples work, and the answers fit its schemas."""

import re

import jsonschema_rs
import pytest

from tests.server.helpers import ok
from tests.support.servers import app_client

TAGS = {"streams", "experiments", "schedules", "files"}


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with app_client(f"sqlite:///{tmp_path_factory.mktemp('openapi')}/a.db") as client:
        yield client


@pytest.fixture(scope="module")
def document(client):
    return ok(client.get("/openapi.json"))


def operations(document):
    return [(m, path, op) for path, item in document["paths"].items() for m, op in item.items()]


def examples(described):
    values = [example["value"] for example in described.get("examples", {}).values()]
    return values + ([described["example"]] if "example" in described else [])


def bodies(operation):
    content = operation.get("requestBody", {}).get("content", {})
    return [
        {
            "json" if kind == "application/json" else "content": body,
            "headers": {"Content-Type": kind},
        }
        for kind, described in content.items()
        for body in examples(described)
    ]


@pytest.mark.slow
def test_each_example_works_and_its_answer_fits_the_schema(client, document):
    ours = [each for each in operations(document) if TAGS & set(each[2]["tags"])]
    ours.sort(key=lambda each: (each[0] == "delete", each[1].endswith("/close")))
    assert len(ours) >= 21
    for method, template, operation in ours:
        given = {p["name"]: examples(p)[0] for p in operation.get("parameters", []) if examples(p)}
        path = template.format(**given)
        params = {name: value for name, value in given.items() if f"{{{name}}}" not in template}
        assert bool(bodies(operation)) == ("requestBody" in operation)
        for number, body in enumerate(bodies(operation) or [{}]):
            another = f"-{number}" if method == "put" and number else ""
            answer = client.request(method, path + another, params=params, **body)
            assert answer.is_success, (method, path, answer.text)
            if answer.content:
                described = operation["responses"][str(answer.status_code)]
                schema = described["content"]["application/json"]["schema"]
                jsonschema_rs.validate(
                    schema | {"components": document["components"]}, ok(answer, answer.status_code)
                )


def test_operations_have_plain_unique_ids_and_documented_errors(document):
    ids = [operation["operationId"] for _, _, operation in operations(document)]
    assert len(set(ids)) == len(ids)
    assert all(re.fullmatch(r"[a-z]+(_[a-z]+)+", id) for id in ids)
    for _, _, operation in operations(document):
        assert list(operation["responses"]["422"]["content"]) == ["application/problem+json"]


def test_every_reference_leads_somewhere(client, document):
    named = set(re.findall(r'"#/components/schemas/([^"]+)"', client.get("/openapi.json").text))
    assert named == set(document["components"]["schemas"])


def test_the_reference_page_needs_no_other_site(client):
    files = re.findall(r'(?:src|href)="(?!data:)([^"]+)"', client.get("/docs").text)
    assert len(files) == 2
    assert all(file.startswith("docs/") and client.get(file).is_success for file in files)

"""Our requests and the stand-ins' replies, against the vendors' OpenAPI files."""

import json
import re
from pathlib import Path

import jsonschema
import pytest
import yaml

from nightrate.infra.database.approval.going_back.revert import revert
from nightrate.infra.system import clock

SPECS = Path(__file__).parents[4] / "shared" / "specs"


class DatesAsText(yaml.CSafeLoader):
    pass


DatesAsText.add_constructor("tag:yaml.org,2002:timestamp", DatesAsText.construct_scalar)


class Spec:
    def __init__(self, system):
        file = next(SPECS.glob(f"{system}.*"))
        text = file.read_text(encoding="utf-8")
        self.document = json.loads(text) if file.suffix == ".json" else yaml.load(text, DatesAsText)

    def resolved(self, part):
        while "$ref" in part:
            names, part = part["$ref"].split("/")[1:], self.document
            for name in names:
                part = part[name]
        return part

    def validate(self, value, schema):
        whole = {**schema, "components": self.document["components"]}
        kind = jsonschema.Draft202012Validator if self.document["openapi"] >= "3.1" else jsonschema.Draft4Validator
        kind(whole, format_checker=jsonschema.FormatChecker(["date"])).validate(value)

    def only_known_fields(self, value, schema):
        """Beds24's schema would let a misspelt field through."""
        schema = self.resolved(schema)
        for item in value if isinstance(value, list) else ():
            self.only_known_fields(item, schema["items"])
        for name in value if isinstance(value, dict) else ():
            self.only_known_fields(value[name], schema["properties"][name])

    def check(self, request, answer):
        path = re.sub(r"[0-9a-f-]{36}", "{uuid}", request.path)
        operation = self.document["paths"][path][request.method.lower()]
        parameters = {one["name"]: one for one in map(self.resolved, operation.get("parameters", []))}
        for name, values in request.query.items():
            if (path, name, values) == ("/properties", "include", ["bookings"]):
                continue  # newer than Hospitable's file, which has only its reply
            schema = parameters[name]["schema"]
            kind = schema.get("items", schema).get("type")
            typed = [json.loads(value) if kind in ("integer", "boolean") else value for value in values]
            self.validate(typed if schema.get("type") == "array" else typed[0], schema)
        given = {"query": request.query, "header": request.headers, "path": ["uuid"]}
        assert all(name in given[one["in"]] for name, one in parameters.items() if one.get("required"))
        if "requestBody" in operation:
            schema = operation["requestBody"]["content"]["application/json"]["schema"]
            self.validate(request.body, schema)
            self.only_known_fields(request.body, schema)
        self.validate(answer.body, operation["responses"][str(answer.status)]["content"]["application/json"]["schema"])


@pytest.mark.skipif(not SPECS.is_dir(), reason="../shared/specs is absent")
@pytest.mark.parametrize("vendor", ["hospitable", "beds24"], indirect=True)
def test_every_kind_of_call_and_its_reply_fit_the_vendors_file(host, vendor, loft):
    loft.markups = {"airbnb": 0.155}
    vendor.fixed_prices = [{"roomId": loft.number, "firstNight": str(host.day(9)), "roomPrice": 90}]
    vendor.book(loft, host.day(-9), 2, 200)
    vendor.cancel(vendor.book(loft, host.day(9), 2, 200))
    loft.night(host.day(2)).blocked = True
    assert host.pull() == []
    host.approve(loft=[110.5, 120], min_stay=3)
    host.push()
    clock.sleep(vendor.token_life)
    assert host.pull() == []
    revert(host.engine, by="manager")
    vendor.fault = lambda request: request.method != "GET" and vendor.refusal(request, "No")
    host.push()

    spec = Spec(vendor.system)
    assert len(vendor.writes) == 2
    for request, answer in vendor.exchanges:
        spec.check(request, answer)
    with pytest.raises(KeyError):
        spec.check(request._replace(query={**request.query, "misspelt": ["1"]}), answer)

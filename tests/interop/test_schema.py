"""`ferrule schema`, with a validator written elsewhere."""

import json
import re

import jsonschema
import yaml

from support.paths import BINARY, ROOT
from support.programs import run


def test_the_schema_takes_every_example_and_finds_slips():
    schema = json.loads(run(BINARY, "schema"))
    jsonschema.Draft7Validator.check_schema(schema)
    validator = jsonschema.Draft7Validator(schema)
    examples = [path.read_text() for path in (ROOT / "profiles").glob("*.yaml")]
    for page in (ROOT / "docs").glob("*.md"):
        examples += re.findall(r"```yaml\n(.*?)```", page.read_text(), re.DOTALL)
    assert len(examples) > 15
    for example in examples:
        validator.validate(json.loads(json.dumps(yaml.safe_load(example))))
    rack = (ROOT / "profiles/br2003.yaml").read_text()
    for old, new, is_valid in ("DM465", "dm465", True), ("DM465", "DM466", False), ("sensor:", "senor:", False):
        assert validator.is_valid(json.loads(json.dumps(yaml.safe_load(rack.replace(old, new))))) == is_valid, new

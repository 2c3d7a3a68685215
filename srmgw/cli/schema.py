"""`srmgw schema`."""

import json
from contextlib import suppress
from typing import Any

import click

from srmgw.contract import PluginError, Registry
from srmgw.settings import Settings


@click.command()
def schema() -> None:
    """Print the JSON Schema of the configuration file, with the options of every installed backend."""
    click.echo(json.dumps(settings_schema(Registry()), indent=2))


def settings_schema(registry: Registry) -> dict[str, Any]:
    document = Settings.model_json_schema()
    definitions = document["$defs"]
    cases = []
    for name in registry.names():
        with suppress(PluginError):
            options = registry.backend_class(name).Options.model_json_schema(ref_template=f"#/$defs/{name}.{{model}}")
            definitions.update({f"{name}.{model}": part for model, part in options.pop("$defs", {}).items()})
            is_named = {"properties": {"backend": {"const": name}}, "required": ["backend"]}
            cases.append({"if": is_named, "then": {"properties": {"options": options}}})
    definitions["MountSettings"]["allOf"] = cases
    definitions["MountSettings"]["properties"]["backend"]["examples"] = registry.names()
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **document, "title": "srmgw configuration"}

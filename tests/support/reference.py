"""The commands that the manual shows, and its parts that come from the settings' models. Run it to rewrite those."""

import json
import re
from pathlib import Path

from srmgw.cli.schema import settings_schema
from srmgw.contract import Registry

CHECKOUT = Path(__file__).parents[2]
MARK = "<!-- scripts/describe-settings writes everything below. -->\n"


def commands_in(page):
    blocks = re.findall(r"^```sh\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [line for block in blocks for line in block.replace("\\\n", " ").splitlines()]


def section_of(option):
    """The name of the model beneath a setting, and how its keys are reached."""
    for holder, step in ((option, ""), (option.get("items"), "[]"), (option.get("additionalProperties"), ".PATH")):
        if isinstance(holder, dict) and "$ref" in holder:
            return holder["$ref"].rpartition("/")[2], step
    return None, ""


def tables(schema, model, prefix=""):
    rows, beneath = [], []
    for key, option in model["properties"].items():
        name, step = section_of(option)
        inner = schema["$defs"].get(name, {})
        meaning = " ".join(option.get("description", "").split()).replace("|", "\\|")
        if "properties" in inner:
            beneath += [
                f"## `{prefix}{key}{step}`",
                *filter(None, [meaning]),
                *tables(schema, inner, f"{prefix}{key}{step}."),
            ]
        else:
            default = option.get("default")
            shown = (
                "required"
                if key in model.get("required", ())
                else ""
                if default in (None, [])
                else f"`{shorter(default)}`"
            )
            rows.append(f"| `{key}` | {shown} | {meaning} |")
    return ["\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]), *beneath]


def shorter(value):
    for unit, size in (("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)):
        if type(value) is int and value > 4096 and value % size == 0:
            return f"{value // size} {unit}"
    return json.dumps(value).replace('"', "")


def generated():
    """What each file should hold."""
    schema = settings_schema(Registry())
    page = CHECKOUT / "docs/settings.md"
    introduction = page.read_text().partition(MARK)[0]
    return {
        page: f"{introduction}{MARK}\n## Top level\n\n" + "\n\n".join(tables(schema, schema)) + "\n",
        CHECKOUT / "config/srmgw.schema.json": json.dumps(schema, indent=1) + "\n",
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)

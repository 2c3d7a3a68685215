"""`srmgw plugins`: lists the installed backends, and starts a new one."""

import inspect
import json
import re
import shlex
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from srmgw.contract import PluginError, Registry, capabilities_of

_TEMPLATES = {
    "pyproject.toml": "pyproject.toml",
    "README.md": "README.md",
    "__init__.py": "srmgw_{name}/__init__.py",
    "backend.py": "srmgw_{name}/backend.py",
    "test_backend.py": "tests/test_backend.py",
}


@click.group(invoke_without_command=True)
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with each backend's options as a JSON Schema.")
@click.pass_context
def plugins(context: click.Context, as_json: bool) -> None:
    """List the installed backends with their capabilities and options."""
    if context.invoked_subcommand:
        return
    registry = Registry()
    backends, failures = {}, dict(registry.failures)
    for name in registry.names():
        try:
            backends[name] = _describe(registry, name)
        except PluginError as error:
            failures[name] = str(error)
    if as_json:
        click.echo(json.dumps({"backends": backends, "failures": failures}, indent=2))
        return
    console = Console(markup=False, highlight=False, emoji=False)
    for name, backend in backends.items():
        console.print(Text.assemble((name, "bold"), "  ", backend["summary"]))
        console.print(f"Capabilities: {', '.join(backend['capabilities']) or 'none'}")
        console.print(_options_table(backend["options"]), "")
    for failure in failures.values():
        console.print(f"Unavailable: {failure}", style="red", soft_wrap=True)


@plugins.command()
@click.argument("name")
@click.option("--dir", "directory", type=click.Path(path_type=Path), help="Where to write it.  [default: srmgw-NAME]")
def new(name: str, directory: Path | None) -> None:
    """Write an installable package with a working backend called NAME, and its tests."""
    if not re.fullmatch(r"[a-z][a-z0-9]*(_[a-z0-9]+)*", name) or len(name) > 40:
        rule = "use up to 40 lower-case letters, digits and underscores, such as my_store"
        raise click.BadParameter(rule, param_hint="NAME")
    if name in Registry().names():
        raise click.BadParameter(f"a backend called {name!r} is already installed", param_hint="NAME")
    values = {"name": name, "project": f"srmgw-{name.replace('_', '-')}", "Name": name.title().replace("_", "")}
    directory = directory or Path(values["project"])
    try:
        if directory.exists() and any(directory.iterdir()):
            raise click.ClickException(f"{directory} is not empty; choose another place with --dir")
        for template, place in _TEMPLATES.items():
            text = files(__package__).joinpath(f"plugin_template/{template}.in").read_text(encoding="utf-8")
            path = directory / place.format(name=name)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(Template(text).substitute(values), encoding="utf-8")
    except OSError as error:
        raise click.ClickException(f"cannot write {directory}: {error.strerror}") from None
    click.echo(f"Wrote {directory}. To install and test it:\n")
    click.echo(f"  cd {shlex.quote(str(directory))}\n  pip install -e '.[test]'\n  pytest")


def _describe(registry: Registry, name: str) -> dict[str, Any]:
    backend = registry.backend_class(name)
    try:
        options = backend.Options.model_json_schema()
    except Exception as error:
        raise PluginError(f"the options of {name!r} cannot be described: {error}") from error
    summary = inspect.cleandoc(backend.__doc__ or "").partition("\n")[0]
    return {"summary": summary, "capabilities": capabilities_of(backend), "options": options}


def _options_table(schema: dict[str, Any]) -> Table:
    table = Table(box=None, padding=(0, 0, 0, 2))
    table.add_column("Option", no_wrap=True)
    table.add_column("Default", overflow="fold")
    table.add_column("Meaning")
    for key, option in schema.get("properties", {}).items():
        default = "" if option.get("default") is None else json.dumps(option["default"])
        required = key in schema.get("required", ())
        table.add_row(key, "required" if required else default, " ".join(option.get("description", "").split()))
    return table

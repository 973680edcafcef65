"""Describe the public surface of whichever sondecast is installed, and compare two such descriptions.

`tools/make_released_fixtures.py` runs this module on the released code, so it imports no private module.
"""

import csv
import inspect
import json
import os
from contextlib import ExitStack
from dataclasses import fields, is_dataclass
from datetime import UTC, datetime
from enum import EnumType
from functools import partialmethod
from pathlib import Path
from typing import Literal, get_args, get_origin
from unittest.mock import patch

import sqlalchemy as sa
import typer
from fastapi import APIRouter
from prometheus_client.parser import text_string_to_metric_families
from pydantic import SecretStr

from sondecast.db import Database
from support.api import client_of
from support.cli import sondecast
from support.made_up import iem_list, iem_reply, igra_list
from support.replay import IEM_LIST, IEM_SOUNDINGS, IGRA_LIST, Replay

FIXTURES = Path(__file__).parent / "fixtures"

_UNORDERED = {"flags", "choices", "enum", "attributes", "bases", "files", "keys", "labels"}
_PROSE = {"title", "description", "examples"}
_SPECIAL_METHODS = {"__enter__", "__exit__", "__len__"}


def breaks(released, today, where=""):
    """Yield a line for each thing that was released and is now missing or changed. Additions are allowed."""
    name = where.rpartition(" > ")[2]
    if isinstance(released, dict) and isinstance(today, dict):
        for key, value in released.items():
            if key in today:
                yield from breaks(value, today[key], f"{where} > {key}")
            else:
                yield f"{where} > {key}: missing"
    elif isinstance(released, list) and isinstance(today, list) and name != "default":
        if name == "required":
            yield from (f"{where}: {item} is now required" for item in today if item not in released)
        elif name in _UNORDERED:
            yield from (f"{where}: {item} is missing" for item in released if item not in today)
        elif today[: len(released)] != released:
            yield f"{where}: {today} does not begin with {released}"
    elif released != today:
        yield f"{where}: was {released!r}, is {today!r}"


def plain(value):
    """Return a value as JSON would give it back."""
    return json.loads(json.dumps(value.get_secret_value() if isinstance(value, SecretStr) else value, default=str))


def commands():
    """Describe the arguments and options of every command."""
    with patch.object(typer.Typer, "__call__", autospec=True) as call:
        sondecast("--help")
    root = typer.main.get_command(call.call_args.args[0])
    return {name: _command(command) for name, command in {"sondecast": root, **root.commands}.items()}


def _command(command):
    arguments = [parameter for parameter in command.params if parameter.param_type_name == "argument"]
    options = {max(option.opts, key=len): option for option in command.params if option not in arguments}
    # An argument is known by its position: its name is not part of a call.
    parameters = {f"argument {number}": argument for number, argument in enumerate(arguments, 1)} | options
    described = {name: _parameter(parameter) for name, parameter in parameters.items()}
    return {**described, "required": [name for name, parameter in parameters.items() if parameter.required]}


def _parameter(parameter):
    is_option = parameter.param_type_name == "option"
    declared = parameter.type_descriptor
    choices = _choices(declared.annotation)
    described = {
        "flags": [*parameter.opts, *parameter.secondary_opts] if is_option else None,
        "values": 0 if is_option and parameter.is_flag else parameter.nargs,
        "repeats": parameter.multiple or None,
        "choices": choices or None,
        "case_sensitive": declared.parameter_info.case_sensitive if choices else None,
        "min": parameter.min,
        "max": parameter.max,
    }
    given = {key: value for key, value in described.items() if value is not None}
    return plain({**given, "default": parameter.default})


def _choices(annotation):
    if isinstance(annotation, EnumType):
        return [member.value for member in annotation]
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for inner in get_args(annotation) for choice in _choices(inner)]


def http(database):
    """Describe every route and schema, with the routes that `/openapi.json` leaves out."""
    with ExitStack() as stack:
        for method in ("__init__", "include_router", "add_api_route"):
            listed = partialmethod(_in_schema, getattr(APIRouter, method))
            stack.enter_context(patch.object(APIRouter, method, listed))
        every_path = client_of(database).app.openapi()["paths"]
    document = client_of(database).get("/openapi.json").json()
    routes = {
        f"{method.upper()} {path}": _operation(operation, document["paths"].get(path, {}).get(method))
        for path, operations in every_path.items()
        for method, operation in operations.items()
        if not path.startswith("/static/")  # The tests ask for these files by name.
    }
    schemas = {
        name: {key: _schema(value) for key, value in schema["properties"].items()}
        if "properties" in schema
        else _schema(schema)
        for name, schema in document["components"]["schemas"].items()
    }
    return {"routes": routes, "schemas": schemas}


def _in_schema(router, method, *arguments, **options):
    return method(router, *arguments, **{**options, "include_in_schema": True})


def _operation(operation, published):
    """Describe a route's parameters and, if `/openapi.json` publishes it, its replies."""
    parameters = {f"{one['in']} {one['name']}": one for one in operation.get("parameters", [])}
    replies = {
        f"{status} {media_type}": _schema(content.get("schema", {}))
        for status, reply in (published["responses"] if published else {}).items()
        for media_type, content in reply.get("content", {}).items()
    }
    return {
        **{name: _schema(one["schema"]) for name, one in parameters.items()},
        "required": [name for name, one in parameters.items() if one["required"]],
        "replies": replies,
    }


def _schema(schema):
    """Return a JSON schema without its prose, and with the choices of `anyOf` under the names of their types."""
    described = {key: value for key, value in schema.items() if key not in _PROSE}
    for choice in described.pop("anyOf", []):
        described[choice.get("type") or choice["$ref"]] = _schema({k: v for k, v in choice.items() if k != "type"})
    for key in ("items", "additionalProperties"):
        if isinstance(described.get(key), dict):
            described[key] = _schema(described[key])
    return described


def views(database):
    """Return the columns of every SQL view, in order."""
    with database.reading() as connection:
        return {
            view: list(connection.exec_driver_sql(f"SELECT * FROM {view} LIMIT 0").keys())
            for view in sorted(sa.inspect(connection).get_view_names())
        }


def run_iem(cycle, *arguments):
    """Run `sondecast run` for a cycle against a loopback server that has two of three listed stations."""
    with Replay() as replay, patch.dict(os.environ, replay.environment()):
        replay.on(IEM_LIST, iem_list())
        replay.on(IGRA_LIST, igra_list())
        replay.on(IEM_SOUNDINGS, iem_reply(cycle, "KAAA", "KBBB"))
        result = sondecast("run", "--cycle", cycle.isoformat(), *arguments)
    assert result.code == 0, result.err


def products():
    """Run a cycle in the working folder, and describe the files that it writes."""
    run_iem(datetime(2020, 3, 1, 12, tzinfo=UTC), "--db", "products.db")
    folder = Path("products")
    return {
        "files": sorted(path.name for path in folder.iterdir() if not path.name.startswith(".")),
        "csv": next(csv.reader((folder / "latest.csv").read_text().splitlines())),
        **{
            path.name: {"keys": sorted(set(_keys(json.loads(path.read_text()))))}
            for path in sorted(folder.glob("latest.*json"))
        },
    }


def _keys(value, above=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, above)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield above + key
            yield from _keys(item, f"{above}{key}.")


def metrics():
    """Return the type and labels of each metric, after a run of the cycle that is due, which some of them need."""
    schedule = {"SONDECAST_SCHEDULE__SPECIAL_HOURS": "[]", "SONDECAST_MONITORING__GRACE_MIN": "0"}
    with patch.dict(os.environ, schedule), Database.open("metrics.db") as database:
        due = _scrape(database)["sondecast_owed_cycle_timestamp_seconds"].samples[0].value
        run_iem(datetime.fromtimestamp(due, UTC), "--db", "metrics.db", "--out", "current")
        return {
            name: {"type": metric.type, "labels": sorted(metric.samples[0].labels)}
            for name, metric in _scrape(database).items()
            if name.startswith("sondecast_")
        }


def _scrape(database):
    return {metric.name: metric for metric in text_string_to_metric_families(client_of(database).get("/metrics").text)}


def setting(settings, key):
    """Return the value of a setting by its dotted key."""
    for name in key.split("."):
        settings = settings[name] if isinstance(settings, dict) else getattr(settings, name)
    return plain(settings)


def python_name(value):
    """Describe an exported function, class or constant."""
    if not inspect.isclass(value):
        return _signature(value) if callable(value) else plain(value)
    if issubclass(value, Exception):
        return {"bases": [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]}
    names = {*dir(value), *(field.name for field in (fields(value) if is_dataclass(value) else ()))}
    public = sorted(name for name in names if not name.startswith("_") or name in _SPECIAL_METHODS)
    methods = {name: getattr(value, name, None) for name in public if not name.startswith("_")}
    return {
        **_signature(value),
        "attributes": public,
        "methods": {
            name: _signature(method)
            for name, method in methods.items()
            if inspect.isfunction(method) or inspect.ismethod(method)
        },
    }


def _signature(function):
    parameters = inspect.signature(function).parameters.values()
    positional = [one for one in parameters if one.kind <= one.VAR_POSITIONAL]
    named = [one for one in parameters if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)]
    return {
        "positional": [one.name for one in positional],
        "kinds": {one.name: one.kind.name.lower() for one in parameters},
        "required": [one.name for one in named if one.default is one.empty],
        "defaults": {one.name: one.default for one in named if isinstance(one.default, int | float | str)},
    }

"""The options that every command takes, either before its name or after."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

import gracekv
from gracekv._arguments import DEFAULT_ADDRESS, DEFAULT_KEYSPACE, DEFAULT_TIMEOUT_S

F = TypeVar("F", bound=Callable[..., Any])


def _remember(context: click.Context, option: click.Parameter, value: object) -> None:
    if context.get_parameter_source(option.name or "") is click.core.ParameterSource.COMMANDLINE:
        context.meta[f"gracekv.{option.name}"] = value


def _recall(name: str, default: object = None) -> Any:
    return click.get_current_context().meta.get(f"gracekv.{name}", default)


def _remembered(*flags: str, **settings: Any) -> Callable[[F], F]:
    return click.option(*flags, expose_value=False, callback=_remember, **settings)


def shared_options(command: F) -> F:
    command = _remembered("--json", is_flag=True, help="Print the answer as JSON.")(command)
    command = _remembered(
        "--timeout",
        type=float,
        metavar="SECONDS",
        help=f"How long to wait for an answer.  [default: {DEFAULT_TIMEOUT_S:g}]",
    )(command)
    return _remembered(
        "--address",
        metavar="HOST:PORT",
        help=f"The server.  [default: $GRACEKV_ADDRESS, or {DEFAULT_ADDRESS}]",
    )(command)


def keyspace_option(*aliases: str, help: str = "The key's keyspace.") -> Callable[[F], F]:
    flags = ("-k", "--keyspace", *aliases)
    return click.option(
        *flags, metavar="NAME", default=DEFAULT_KEYSPACE, show_default=True, help=help
    )


def wants_json() -> bool:
    return bool(_recall("json"))


def connect() -> "gracekv.Client":
    """A client for this command. It fails at once, where a library's would wait for a server."""
    timeout = _recall("timeout", DEFAULT_TIMEOUT_S)
    client = gracekv.Client(_recall("address"), timeout=timeout, retry_reads=False)
    return click.get_current_context().with_resource(client)

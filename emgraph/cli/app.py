"""A declared command as a command line, and how it runs and fails."""

import inspect
import os
import sys
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from emgraph.cli.display import show, show_json, show_json_failure
from emgraph.cli.help import command_help
from emgraph.cli.process import stop_code
from emgraph.engine.declaration import Declaration, Parameter
from emgraph.runtime.errors import EmgraphError, UsageError, printable
from emgraph.runtime.options import Option
from emgraph.runtime.progress import stamped

_SWITCHES = [Parameter(name, bool, False, Option("")) for name in ("json", "debug")]


def _parsed_as(parameter: Parameter) -> inspect.Parameter:
    """Numbers and flags are parsed here. All else stays text, for the command to check."""
    option, kinds, default = parameter.option, parameter.kinds, parameter.default
    kind: Any = next((plain for plain in (bool, int, float) if kinds == {plain}), str)
    if option.values != "one":
        kind = tuple[str, str] if option.values == "two" else list[str]
    flags = "/".join(filter(None, [parameter.flag, option.opposite]))
    if kind is bool and not option.opposite:
        default = False
    parser = typer.Argument(metavar=option.metavar) if option.positional else typer.Option(flags)
    annotation = Annotated[kind | None if default is None else kind, parser]  # type: ignore[valid-type]
    keyword = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(parameter.name, keyword, default=default, annotation=annotation)


def _warn_of_repeats(declaration: Declaration, words: list[str]) -> None:
    """Scripts may rely on the last one counting, so it is no error."""
    flags = [word.partition("=")[0] for word in words]
    for it in declaration.parameters:
        if it.option.values in ("one", "two") and it.kinds != {bool} and flags.count(it.flag) > 1:
            print(f"Warning: {it.flag} is repeated, and only the last counts.", file=sys.stderr)


def app_for(declaration: Declaration) -> typer.Typer:
    class Command(TyperCommand):
        def get_help(self, ctx: Any) -> str:
            return command_help(declaration)

        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            _warn_of_repeats(declaration, args)
            return super().parse_args(ctx, args)

    def run(**arguments: Any) -> None:
        for parameter in declaration.parameters:
            # An option that is given once is not a list of one.
            if parameter.option.values == "repeated" and not parameter.option.positional:
                values = arguments[parameter.name] or [None]
                arguments[parameter.name] = values if len(values) > 1 else values[0]
        raise typer.Exit(_exit_code(declaration, arguments))

    parameters = [_parsed_as(parameter) for parameter in (*declaration.parameters, *_SWITCHES)]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(cls=Command, context_settings={"help_option_names": ["-h", "--help"]})(run)
    return app


def _run(declaration: Declaration, arguments: dict[str, Any]) -> None:
    as_json = arguments.pop("json")
    prints_rows = "-" in (arguments.get(key) for key in ("out", *declaration.writes))
    if as_json and prints_rows:
        raise UsageError("--json and - both want standard output. Write the rows to a file.")
    outcome = declaration.call(arguments)
    if as_json:
        show_json(declaration.name, outcome)
    elif not prints_rows:
        show(outcome, with_rows=arguments["out"] is None)
    sys.stdout.flush()


def _exit_code(declaration: Declaration, arguments: dict[str, Any]) -> int:
    debug, as_json, details = arguments.pop("debug"), arguments["json"], dict[str, Any]()
    unattended = declaration.name == "run"
    try:
        _run(declaration, arguments)
        return 0
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except KeyboardInterrupt as error:
        code, message, details = 130, "interrupted.", getattr(error, "details", {})
    except Exception as error:
        details = getattr(error.__cause__, "details", None) or getattr(error, "details", {})
        if unattended and not details and not arguments["dry_run"]:
            from emgraph.pipeline.runner import record_refusal

            record_refusal(arguments["pipeline"], arguments["set"], error)
            details = getattr(error, "details", {})
        if debug:
            import traceback

            traceback.print_exc()
        code, message = (
            1,
            f"unexpected {repr(error)[:200]}. Run with --debug, and please report it.",
        )
        if isinstance(error, EmgraphError):
            code, message = error.exit_code, str(error)
    if stopped := stop_code():
        code, message = stopped, "interrupted."
    print(stamped(f"emgraph: {printable(message)}", unattended), file=sys.stderr)
    if unattended and as_json:
        status = "interrupted" if code > 128 else "failed"
        show_json_failure(declaration.name, {"status": status, "error": message} | details, code)
    return code

"""The `nmos-mxl` command. Each command imports what it needs when it runs, so that all of them start quickly."""

import io
import sys

from .. import hangups

if sys.argv[1:2] in (["node"], ["run"], ["registry"], ["controller"], ["bridge"]):
    hangups.survive()  # before the imports, which are most of a server's start-up

import typer

from .. import logs
from ..version import VERSION
from . import backups, control, flows, listings, nodes, salvos, servers

_EX_CONFIG = 78

app = typer.Typer(
    help="An NMOS node, registry and controller for MXL media functions.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(nodes.app)
app.add_typer(servers.app)
app.add_typer(listings.app)
app.add_typer(control.app)
app.add_typer(salvos.app)
app.add_typer(backups.app)
app.add_typer(flows.domain_app, name="domain")
app.add_typer(flows.flow_app, name="flow")


def _version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@app.callback()
def _options(version: bool = typer.Option(False, "--version", callback=_version, help="Print the version.")) -> None:
    logs.configure("warning")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a label must not crash a terminal that is only ASCII
    try:
        app(prog_name="nmos-mxl")
    except Exception as error:
        import mxl
        from nmos import ApiError

        from ..config import ConfigError

        if not isinstance(error, ConfigError | mxl.MxlError | ApiError):
            raise
        logs.flush()
        lines = str(error).split("\n") if isinstance(error, ConfigError) else [str(error)]
        for line in lines:
            print(f"error: {logs.printable(line)}", file=sys.stderr)
        sys.exit(_EX_CONFIG if isinstance(error, ConfigError | mxl.DomainError) else 1)

"""The `caprelay` command. Each module here without a leading underscore is one subcommand."""

from __future__ import annotations

import gc
import importlib
import io
import logging
import os
import pkgutil
import sys

import click

from caprelay import cli
from caprelay.cli._help import grouped, summary
from caprelay.cli._signals import catch_while_preparing
from caprelay.common.errors import InputError


class _Commands(click.Group):
    """Imports a command only when it is used, so that a board starts quickly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        names = (module.name for module in pkgutil.iter_modules(cli.__path__))
        return sorted(name.replace("_", "-") for name in names if name != "main" and name[0] != "_")

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"caprelay.cli.{cmd_name.replace('-', '_')}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        names = self.list_commands(ctx)
        width = max(map(len, names))
        for title, members in grouped(names).items():
            with formatter.section(title):
                formatter.write_dl([(name.ljust(width), summary(name)) for name in members])

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            message = str(error)
        except BrokenPipeError:
            raise
        except OSError as error:
            message = f"{error.filename}: {error.strerror}." if error.filename else str(error)
        click.echo(f"caprelay: {message}", err=True)
        raise click.exceptions.Exit(2)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="caprelay", prog_name="caprelay")
def caprelay() -> None:
    """A capacitor bank relay that finds which elements failed.

    Start with `caprelay demo`. Exit status: 0 done, 1 a test or check failed, 2 bad input.
    """
    if not gc.isenabled():  # see main(). The command is imported by now
        gc.freeze()
        gc.enable()


def main() -> None:
    if sys.argv[1:2] == ["run"]:
        catch_while_preparing()
    else:
        # What the imports make lives to the end, so searching it for garbage, again and again, only costs time.
        gc.disable()
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it searches every installed package
    # The matrices are tiny, and idle BLAS threads would compete with the real-time loop.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the terminal cannot show must not stop a relay
    logging.basicConfig(format="caprelay: %(message)s", stream=sys.stderr)
    logging.getLogger("caprelay").setLevel(logging.INFO)
    caprelay(prog_name="caprelay")

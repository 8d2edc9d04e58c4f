"""Run the real command line in this process."""

import json

from click.testing import CliRunner

from caprelay.cli.main import caprelay


def run(*arguments):
    """The result has exit_code, stdout and stderr. A traceback fails the test."""
    return CliRunner().invoke(caprelay, [str(argument) for argument in arguments], catch_exceptions=False)


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]

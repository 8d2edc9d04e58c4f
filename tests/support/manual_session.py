"""Follows a page of the manual in the current folder, as its reader would.

Commands run in this process where they can. One that serves runs in another until the page ends, and one that needs a
board runs on the modelled board. The manual's ports, brokers and system folders are replaced by the test's own.
"""

import json
import os
import re
import shlex
import socket
import subprocess
import sys
import tempfile
import tomllib
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from caprelay.bench.fixture import BenchRig
from caprelay.bench.rig_file import RigTables
from caprelay.bench.stand_in.relay import StandIn
from caprelay.common.tables import validate
from caprelay.settings.file import parse_settings
from caprelay.simulator.scenario import Scenario
from support.board_files import board_with, polar
from support.commands import run
from support.fake_board import FakeBoard
from support.manual_files import append, board_table
from support.manual_text import ROOT, exchanges, first_missing
from support.mosquitto import Mosquitto
from support.waiting import free_port, wait_for

# What would change the machine that runs the tests. tests/deploy and `make install-paths` cover the installing.
_OF_THE_MACHINE = re.compile(r"(\. |source |deploy/install|reboot|nano |systemctl |journalctl |apt|pip |cp /etc/)")
_ON_A_BOARD = ("doctor", "meter", "calibrate", "contacts")
_OF_A_RUNNING_RELAY = ("status", "events", "reset", "repaired", "reload", "null-unbalance")
_SERVERS = ("run", "lab", "watch")
BALANCED = [polar(66.4, 0), polar(66.4, -120), polar(66.4, 120), 0]


def _merged(base, part):
    return base | {key: _merged(base[key], value) if isinstance(base.get(key), dict) else value
                   for key, value in part.items()}


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def _option(words, name, default=None):
    return words[words.index(name) + 1] if name in words else default


class Session(ExitStack):
    """`inputs` holds the names that tests/manual/inputs/PAGE.py defines; tests/manual/test_manual.py lists them."""

    def __init__(self, inputs, whole):
        super().__init__()
        self._inputs, self._whole, self._port = inputs, whole, free_port()
        self._servers = {}  # by state folder, or else by command

    @cached_property
    def _broker(self):
        return self.enter_context(Mosquitto(Path.cwd()))

    def _local(self, text):
        for theirs, ours in self._inputs.get("REPLACE", {}).items():
            text = text.replace(theirs, ours)
        text = text.replace("/var/lib/caprelay", "state").replace("/etc/caprelay/", "")
        text = re.sub(r"(?<![\d.])8080\b", str(self._port), text)
        text = re.sub(r"mqtt://(localhost|broker\.example)", lambda _: self._broker.url, text)
        assert not re.search(r"://(?!127\.0\.0\.1)|\.example\b", text), f"names another machine: {text}"
        return text

    def follow(self, block):
        if block.file:
            with open(block.file, "a" if block.appends else "w", encoding="utf-8") as file:
                file.write("\n" * block.appends + self._local(block.text))
        elif block.language in ("sh", "console"):
            for command, shown in exchanges(block):
                self._command(command, shown)
        elif block.language == "toml":
            self._load(block.text)
        elif block.language == "json":
            json.loads(block.text)
        elif block.language == "python":
            exec(block.text, names := {})
            for test in (value for name, value in names.items() if name.startswith("test_")):
                test(BenchRig("virtual"))

    def _load(self, text):
        """A settings file or part of one, a scenario or a rig. Nothing is opened or started."""
        part = tomllib.loads(text)
        if "load" in self._inputs and self._inputs["load"](text):
            return
        for model in (Scenario, RigTables):
            if set(part) - {"format"} <= set(model.model_fields) and "contacts" not in part.get("outputs", ()):
                validate(model, part, "the page")
                return
        is_whole = "relay" in part or {"bank", "unit", "channels"} <= set(part)
        StandIn(parse_settings(part if is_whole else _merged(tomllib.loads(Path("bank.toml").read_text()), part)), {})

    def _command(self, line, shown):
        line = re.sub(r"(^|\s)#.*", "", line).strip().removeprefix("sudo ").removeprefix(".venv/bin/")
        if _OF_THE_MACHINE.match(line) or line.startswith(tuple(self._inputs.get("NOT_RUN", ()))):
            return
        if target := re.fullmatch(r"make ([\w-]+).*", line):
            rules = "".join(path.read_text() for path in (ROOT / "Makefile", *ROOT.glob("mk/*.mk")))
            assert re.search(rf"(?m)^{target[1]}:", rules), line
            return
        line, shown = self._local(line), [text.replace("8080", str(self._port)) for text in shown]
        if line.startswith("caprelay "):
            command, _, saved = line.partition(" > ")
            status, output, printed = self._caprelay(shlex.split(command)[1:], shown)
            if saved:
                Path(saved).write_text(printed)
        else:
            if port := self._inputs.get("RELAY_PORT"):
                self._need_relay("state")
                wait_for(lambda: _listens(port))
            done = subprocess.run(["bash", "-c", line], capture_output=True, text=True, timeout=120, check=False)
            status, output = done.returncode, done.stdout + done.stderr
        has_failed = any(" FAIL " in text for text in shown)
        expected = 2 if shown[:1] and shown[0].startswith("caprelay: ") and status else int(has_failed)
        assert status in self._inputs.get("statuses", lambda _: ())(line) or status == expected, f"{line}\n{output}"
        missing = first_missing(shown, output, self._whole)
        assert missing is None, f"{line}\nlacks: {missing}\n{output}"

    def _board(self, words):
        """The modelled board, if the command needs one."""
        folder = tempfile.mkdtemp(dir=".")
        if board := self._inputs.get("board", lambda *_: None)(folder, words):
            return board
        rig = _option(words, "--rig", "virtual")
        if rig != "virtual" and "--rehearse" not in words and "hardware" in tomllib.loads(Path(rig).read_text()):
            return FakeBoard(folder, dac1="dac")
        if words[0] in _ON_A_BOARD or (words[0] == "run" and "--source" not in words):
            settings = Path(words[1])
            if "[board.analog]" not in settings.read_text():
                append(settings, board_table(with_currents='"IA"' in settings.read_text()))
            board = board_with(folder, BALANCED)
            if words[0] in ("run", "contacts"):  # the others must not outrun their reader
                board.set(end_s=1e9, speed=words[0] == "run")
            return board
        return None

    def _caprelay(self, words, shown):
        """The exit status, all the output, and standard output alone."""
        board = self._board(words)
        if words[0] in _SERVERS and "--once" not in words:
            return 0, self._serve(words, shown, board), ""
        if board:
            done = board.caprelay(*words, *["--once"] * (words[0] == "meter" and "--once" not in words))
            return done.returncode, done.stdout + done.stderr, done.stdout
        if words[0] in _OF_A_RUNNING_RELAY or "--state" in words:
            self._need_relay(_option(words, "--state", "state"))
        result = run(*words)
        return result.exit_code, result.output, result.stdout

    def _need_relay(self, state):
        if state not in self._servers:
            self._serve(["run", "bank.toml", "--source", "record.cfg", "--speed", "50", "--state", state], [], None)

    def _serve(self, words, shown, board):
        """It runs until the page ends, or until another wants its folder or port."""
        key = _option(words, "--state", "state") if words[0] == "run" else words[0]
        if words[0] == "lab" and "--http" not in words:
            words = [*words, "--http", f"127.0.0.1:{self._port}"]
        for other, process in list(self._servers.items()):
            if other == key or ("--http" in words and "--http" in process.args):
                self._stop(self._servers.pop(other))
        log = Path(tempfile.mkstemp(dir=".")[1])
        with log.open("w") as file:
            process = subprocess.Popen([sys.executable, "-m", "caprelay", *words], stdout=file, stderr=file,
                                       env=board.environment() if board else os.environ)
        self._servers[key] = process
        self.callback(self._stop, process)

        def is_up():
            assert process.poll() is None, log.read_text()
            if words[0] != "run":
                return log.read_text() and not first_missing(shown, log.read_text())
            if "--http" in words and not _listens(self._port):  # the panel starts after protection
                return False
            status = run("status", "--state", key, "--json")
            wanted = "finished" if "--source" in words else "running"
            return not status.exit_code and json.loads(status.stdout)["service"]["state"] == wanted

        wait_for(is_up)
        return log.read_text()

    @staticmethod
    def _stop(process):
        process.terminate()
        process.wait(60)

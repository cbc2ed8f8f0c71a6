"""Runs the command as a user would."""

import json
import subprocess
import sys
import time

COMMAND = [sys.executable, "-m", "jaxopf"]
# A process started in the background inherits an ignored SIGINT.
_HEEDING = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
INTERRUPTIBLE = [sys.executable, "-c", f"{_HEEDING}; from jaxopf.cli import main; main()"]
PATIENCE = 300  # seconds; only a hang takes this long


def start(arguments, environment, command=COMMAND, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([*command, *map(str, arguments)], env=environment, **pipes, **options)


def finish(process):
    try:
        out, err = process.communicate(timeout=PATIENCE)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def run(arguments, environment, **options):
    return finish(start(arguments, environment, **options))


def strict_json(text):
    def refuse(name):
        raise AssertionError(f"{name} is not JSON")

    return json.loads(text, parse_constant=refuse)


def wait_for(folder, pattern, process):
    """Returns once the running process has written a matching checkpoint."""
    deadline = time.monotonic() + PATIENCE
    while not list(folder.glob(f"checkpoints/{pattern}")):
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.005)

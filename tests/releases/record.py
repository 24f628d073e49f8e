"""Rewrite the pinned files from whichever emgraph is imported.

To record a release that is unpacked in RELEASE, run this in the checkout:

    PYTHONPATH=RELEASE:. python -P -m tests.releases.record

RELEASE must hold the package `emgraph` alone, or its own `tests` would be found first.
"""

import json
import tempfile
from pathlib import Path

import emgraph
from tests.releases import answers, surface
from tests.releases.cases import CASES


def _by_line(entries):
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in entries.items())
    return "{\n" + ",\n".join(lines) + "\n}"


def record_surface():
    commands = {command: surface.command_surface(command) for command in surface.commands()}
    surface.RECORDED.write_text(
        f'{{"python": {_by_line(surface.signatures())},\n"commands": {_by_line(commands)}}}\n'
    )


def record_answers():
    with tempfile.TemporaryDirectory() as folder:
        answer = answers.Answers(folder).of
        lines = [
            json.dumps([name, answer(case)], separators=(",", ":")) for name, case in CASES.items()
        ]
    answers.RECORDED.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    print(f"Recording {Path(emgraph.__file__).parent}")
    record_surface()
    record_answers()

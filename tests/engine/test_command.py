"""One declaration gives the function, the command line, the pipeline step and the reference."""

import inspect
import pydoc
import shlex
import shutil
import typing

import pytest

import emgraph as eg
from emgraph import catalog
from emgraph.cli import app, reference
from emgraph.cli.help import command_help, overview
from emgraph.ingest.choices import DUPLICATE_RULES, FORMATS
from tests.support import ROOT, cli

COMMANDS = sorted(catalog.functions())


def test_the_reference_page_and_the_stub_are_current():
    for path, text in reference.generated(ROOT).items():
        assert path.read_text(encoding="utf-8") == text, f"run `make reference` for {path.name}"


@pytest.mark.parametrize("command", COMMANDS)
def test_help_shows_the_methods_the_common_options_and_an_example(command):
    declaration = catalog.declaration(command)
    heading = catalog.heading(command)
    assert heading == (declaration.group, declaration.doc.splitlines()[0])
    assert f"  {command} " in overview().split(catalog.GROUPS[heading.group])[1].split("\n\n")[0]
    function = getattr(eg, declaration.function_name)
    shown = pydoc.render_doc(function, renderer=pydoc.plaintext)
    assert "work_memory: " in shown and declaration.python_example() in shown
    assert declaration.shell_example() in command_help(declaration)
    if method := inspect.signature(function).parameters.get("method"):
        assert typing.get_origin(method.annotation) is typing.Literal
        assert all(name in shown for name in typing.get_args(method.annotation))


# `compile` takes minutes, and has tests of its own.
@pytest.mark.parametrize("command", [command for command in COMMANDS if command != "compile"])
def test_the_examples_run_and_agree(command, here, capsys):
    declaration = catalog.declaration(command)
    for folder in ("datasets", "pipelines"):
        shutil.copytree(ROOT / folder, folder)
    outcome = eval(declaration.python_example(), {"emgraph": eg})
    for store in here.glob("*.emg"):
        shutil.rmtree(store)
    with pytest.raises(SystemExit) as ended:
        app.app_for(declaration)([*shlex.split(declaration.shell_example())[2:], "--json"])
    assert ended.value.code == 0
    printed = capsys.readouterr().out
    app.show_json(command, outcome)
    assert printed.split('"cost"')[0] == capsys.readouterr().out.split('"cost"')[0]


def test_the_import_declares_what_the_readers_take():
    options = {p.name: p for p in catalog.declaration("import").own}
    assert sorted(options["duplicates"].choices) == sorted(DUPLICATE_RULES)
    assert set(options["format"].option.help[:-1].replace(" or", ",").split(", ")) == set(FORMATS)


def test_mistakes_are_named():
    done = cli("compnents", "g.emg")
    assert (done.returncode, "Did you mean 'components'" in done.stderr) == (2, True)
    with pytest.raises(TypeError, match=r"reroute.*target"):
        eg.reroute("g.emg", 1)
    with pytest.raises(eg.EmgraphError, match=r"give either .*source.*target"):
        eg.route("g.emg", 1)
    with pytest.raises(eg.EmgraphError, match="Did you mean 'parents'"):
        eg.bfs("g.emg", 1, parent=True)

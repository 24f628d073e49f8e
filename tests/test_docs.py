"""The docs' examples run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

import emgraph as eg
from tests.support import ROOT, cli

PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NEED_DOWNLOADS = {"flights.md"}  # run by the tests of `upgrade`, on the real data


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


def commands(page):
    """Those in shell blocks and tables, on pages whose examples start from the example graphs."""
    lines = "".join(blocks(page, "sh")).replace("\\\n", "").splitlines()
    lines += re.findall(r"\| `(emgraph \w+ datasets/[^`]*)`", page.read_text())
    found = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("emgraph ")]
    return found if found and any(word.startswith("datasets/") for word in found[0]) else []


def name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def folder(here):
    shutil.copytree(ROOT / "datasets", here / "datasets")


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p.name not in NEED_DOWNLOADS], ids=name
)
def test_python_examples(page, folder):
    for pipeline in blocks(page, "toml"):
        if named := re.match(r"# (\w+\.toml)\n", pipeline):
            Path(named[1]).write_text(pipeline)
    exec(compile("\n".join(blocks(page, "python")), name(page), "exec"), {"__name__": "docs"})


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)], ids=name)
def test_shell_examples(page, folder):
    for arguments in commands(page):
        done = cli(*arguments)
        assert done.returncode == 0, (arguments, done.stderr)


def test_the_pipeline_example(here):
    shutil.copytree(ROOT / "pipelines/incoming", "incoming")
    [example] = blocks(ROOT / "docs/pipelines.md", "toml")
    (here / "example.toml").write_text(example)
    assert eg.run("example.toml").summary["ran"] == 3


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text()
    assert [name(page) for page in PAGES[1:] if f"]({name(page)})" not in readme] == []


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).replace(" ", "-") for t in titles], anchor

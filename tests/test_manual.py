"""Each page of the manual is followed from top to bottom, in an empty folder.

A `toml` or `python` block that starts with `# NAME` is saved under that name. Other `python`
blocks are run, and so are the `toricscan` lines of `sh` blocks. The commands in `console` blocks
need hardware, a display or a long time, so only their flags are checked.
"""

import inspect
import re
import shlex
import subprocess
import sys
from itertools import groupby
from pathlib import Path

import pytest
import typer

import toricscan
from support.command import succeed
from toricscan.cli.main import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {ROOT / "docs/index.md"})]
COMMANDS = typer.main.get_command(app).commands
FILE_NAME = re.compile(r"# (\S+\.(?:toml|py))\n")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks_of(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", text_of(page), re.MULTILINE | re.DOTALL)


def is_script(block):
    return block[0] == "python" and not FILE_NAME.match(block[1])


def commands_in(block):
    lines = re.findall(r"^(?:\$ )?toricscan (.*)", block.replace("\\\n", " "), re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if re.search(r"^```python|^toricscan \w", text_of(page), re.MULTILINE)],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path):
    for is_python, blocks in groupby(blocks_of(page), key=is_script):
        if is_python:
            script = "".join(block for _, block in blocks)
            subprocess.run([sys.executable, "-X", "utf8", "-c", script], cwd=tmp_path, check=True)
            continue
        for language, block in blocks:
            if named := FILE_NAME.match(block):
                (tmp_path / named[1]).write_text(block, encoding="utf-8")
            elif language == "sh":
                for arguments in commands_in(block):
                    succeed(*arguments, cwd=tmp_path)


def test_every_command_and_flag_in_the_manual_exists():
    blocks = [
        block for page in PAGES for kind, block in blocks_of(page) if kind in ("sh", "console")
    ]
    for name, *arguments in (command for block in blocks for command in commands_in(block)):
        known = {flag for option in COMMANDS[name].params for flag in option.opts}
        assert {word for word in arguments if re.match(r"--?[a-z]", word)} <= known


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https:)([^)#]+)", text_of(page))

    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_manual_names_every_page_command_and_function():
    readme, api = text_of(PAGES[0]), text_of(ROOT / "docs" / "python.md")
    first_run = text_of(ROOT / "docs" / "first-run.md")
    functions = [name for name in toricscan.__all__ if inspect.isfunction(getattr(toricscan, name))]

    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    assert [name for name in COMMANDS if f"`{name}`" not in first_run] == []
    assert [name for name in functions if f"`{name}(" not in api] == []


def test_the_readmes_commands_use_nothing_that_powershell_5_lacks():
    commands = [block for kind, block in blocks_of(PAGES[0]) if kind == "sh"]

    assert len(commands) >= 2
    assert [block for block in commands if re.search(r"&&|\|\||\\\n|^\w+=", block)] == []


def test_the_citation_is_of_this_version():
    assert f"\nversion: {toricscan.__version__}\n" in text_of(ROOT / "CITATION.cff")

"""The manual says what is so. Its Python examples are collected as doctests; the rest is checked here."""

import doctest
import inspect
import re
import shlex
from pathlib import Path

import pytest

import certtm as ct
from certtm.arith import limits
from certtm.cli import main
from certtm.cli.arguments import _OPTIONS

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
REFERENCE = PAGES[ROOT / "docs/reference.md"]
BLOCKS = [block for text in PAGES.values() for block in re.findall(r"```console\n(.*?)```", text, re.DOTALL)]
COMMANDS = [each for block in BLOCKS for each in re.findall(r"^\$ certtm (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE)]


@pytest.mark.parametrize(("line", "shown"), COMMANDS, ids=[line for line, _ in COMMANDS])
def test_a_command_prints_what_the_manual_shows(line, shown, capsys):
    main(shlex.split(line))
    assert doctest.OutputChecker().check_output(shown, capsys.readouterr().out, doctest.ELLIPSIS)


def test_the_public_names_are_the_documented_ones():
    public = {name for name, value in vars(ct).items() if not name.startswith("_") and not inspect.ismodule(value)}
    first_cells = " ".join(row.split("|")[1] for row in REFERENCE.splitlines() if row.startswith("|"))
    assert public == set(ct.__all__) == set(re.findall(r"(?<![\w)])`(\w+)", first_cells))


@pytest.mark.parametrize("name", ["Interval", "Series", "TaylorModel", "Flow"])
def test_the_members_of_a_class_are_the_documented_ones(name):
    row = next(row for row in REFERENCE.splitlines() if re.match(rf"\| `{name}\b", row))
    members = {member for member in dir(getattr(ct, name)) if not member.startswith("_")}
    assert members and members <= set(re.findall(r"`(\w+)", row))


@pytest.mark.parametrize("name", [name for name in ct.__all__ if inspect.isfunction(getattr(ct, name))])
def test_a_function_has_its_documented_signature(name):
    signature = inspect.signature(getattr(ct, name))
    bare = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    written = str(inspect.Signature(bare)).replace("'", '"')
    assert name in ("min", "max") or re.search(rf"`{name}(`\]\(\S+\)`)?{re.escape(written)}`", REFERENCE)


def test_every_option_and_limit_is_documented():
    assert [option for option in _OPTIONS if f"`{option}" not in PAGES[ROOT / "docs/command.md"]] == []
    values = [value for name, value in vars(limits).items() if name.startswith("MAX_")]
    assert [value for value in values if f"| {value:,}" not in PAGES[ROOT / "docs/limits.md"]] == []


def test_every_link_leads_somewhere():
    links = [(path, link) for path, text in PAGES.items() for link in re.findall(r"\]\(([\w./-]+)[#)]", text)]
    assert links and [link for path, link in links if not (path.parent / link).exists()] == []

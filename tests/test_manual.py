"""Everything that the manual shows must run: code blocks and docstrings."""

import doctest
import inspect
import re
from pathlib import Path

import control as ct
import numpy as np
import pytest

import control_robfunc as rf

ROOT = Path(__file__).parents[1]
#: A block of code, and the block of text that shows what it prints, if one follows at once.
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
#: A comment after a call of `print` shows a line that it prints.
SHOWN = re.compile(r"^print\(.*\)  # (.*)$", re.MULTILINE)
PAGES = [
    p
    for p in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(p.read_text("utf-8"))
]


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning:__main__")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_code_blocks_of_a_page_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block, text in BLOCK.findall(page.read_text("utf-8")):
        exec(compile(block, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert set(SHOWN.findall(block)) <= set(printed.splitlines())
        assert not text or printed.split() == text.split()
    assert namespace["rf"] is rf


@pytest.mark.slow
@pytest.mark.parametrize("name", rf.__all__)
def test_docstring_examples_hold(name):
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    subject, names = getattr(rf, name), {"ct": ct, "np": np, "rf": rf}
    for owner in getattr(subject, "__mro__", [subject]):
        if owner.__module__.startswith(rf.__name__):
            for test in doctest.DocTestFinder().find(owner, globs=names):
                runner.run(test)
    assert runner.failures == 0


def documented_callables(name):
    """The object, and the methods of it that the API reference lists."""
    subject, reference = getattr(rf, name), (ROOT / "docs" / "api.rst").read_text("utf-8")
    entry = re.search(rf"^\.\. auto\w+:: {name}\n(   :members:(.*))?", reference, re.MULTILINE)
    assert entry, f"{name} is missing from the API reference"
    # Results are made by the package, so their constructors are not for users.
    if not hasattr(subject, "_repr_html_"):
        yield subject
    if entry[1]:
        for key, member in inspect.getmembers(subject, inspect.isroutine):
            ours = (getattr(member, "__module__", None) or "").startswith(rf.__name__)
            if (
                ours
                and not key.startswith("_")
                and key in (entry[2].replace(",", " ").split() or [key])
            ):
                yield member


@pytest.mark.parametrize("name", rf.__all__)
def test_every_public_argument_is_documented(name):
    for function in documented_callables(name):
        heads = [line.split(" : ")[0] for line in inspect.getdoc(function).splitlines()]
        entries = {word.lstrip("*") for head in heads for word in head.split(", ")}
        arguments = set(inspect.signature(function).parameters) - {"self"}
        assert not {a for a in arguments - entries if not a.startswith("_")}, function

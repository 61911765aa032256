"""Whatever the package prints fits a Windows code page, and users' names stay text."""

import ast
import csv
import io
import sys
from pathlib import Path

import control as ct
import pytest

import control_robfunc as rf

PACKAGE = Path(rf.__file__).parent


def unfit_lines(tree, allowed="≤≥"):
    """Where a string has a character beyond the code page. Tables translate the `allowed` ones."""
    for node in ast.iter_child_nodes(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            if not all(c in allowed or c.encode("cp1252", "ignore") for c in node.value):
                yield node.lineno
        elif not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
            is_error = isinstance(node, ast.Raise) or getattr(node, "name", "") == "explain"
            yield from unfit_lines(node, "" if is_error else allowed)


@pytest.mark.slow
def test_every_message_fits_code_page_1252():
    sources = {path: path.read_text("utf-8") for path in PACKAGE.rglob("*.py")}
    unfit = [
        f"{path.relative_to(PACKAGE)}:{line}"
        for path, source in sources.items()
        if "matplotlib" not in source and path.name != "_text.py"  # The words of a plot are drawn.
        for line in unfit_lines(ast.parse(source))
    ]
    assert not unfit, unfit
    assert list(unfit_lines(ast.parse('"Δ"\nlabel = "≤"\nraise ValueError(f"{1} ≤")'))) == [3]


def everything(name):
    """A system, and each kind of result, with `name` as a parameter's and as a design's."""
    s, pole = ct.tf("s"), rf.Parameter(name, 1, percent=80)
    systems = {name: 1 / (s + pole), "other": 1 / (s + pole + 0.1), name + "!": 1 / (s - pole)}
    comparison = rf.compare(systems, rf.PeakGain(4), 2, samples=200, rng=0)
    result = comparison[name]
    return [systems[name], comparison, result, result.breakdown(), result.deterministic_margin]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_with_greek_names_print_on_a_narrow_stream(encoding, monkeypatch):
    shown = everything("ω₀")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    print(*shown, repr(shown[1]), repr(shown[2]), repr(shown[3]))
    assert b"omega\\u2080 = " in sys.stdout.buffer.getvalue()


def test_our_own_words_fit_whatever_the_stream_is_and_greek_stays_where_it_can():
    for shown in everything("w"):
        assert str(shown).encode("cp1252")
    assert "ω = " in str(everything("ω")[2])


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a\nb", "a\r\nb", "a\u2028b", "a\tb", "\x1b[2Jb"])
def test_a_control_character_does_not_break_a_table(name):
    escaped = repr(name)[1:-1]
    for shown, plain in zip(everything(name), everything(escaped), strict=True):
        assert str(shown) == str(plain)


@pytest.mark.parametrize("name", ["=1+1", "+3 dB", "-10%", "@SUM(A1)", " =1"])
def test_a_label_reaches_a_spreadsheet_as_text_and_stays_the_key(name):
    comparison = everything(name)[1]
    frame = comparison.to_pandas()
    assert frame[name].tolist() == comparison[name].robustness().tolist()
    assert next(csv.reader(io.StringIO(frame.to_csv()))) == ["radius", f"'{name}", "other"]
    assert frame.round(3).T.to_csv().splitlines()[1].startswith(f"'{name},")

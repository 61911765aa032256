"""Running an example as a user would, and reading figures off what it prints."""

import re
import runpy
import sys
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from unittest.mock import patch

FOLDER = Path(__file__).parents[2] / "examples"


def printed(name, output, *options):
    """What the example prints. Its files go to `output`."""
    arguments = [name, "--output", str(output), *options]
    with (
        patch.object(sys, "argv", arguments),
        patch.object(sys, "path", [str(FOLDER), *sys.path]),
        redirect_stdout(StringIO()) as text,
    ):
        runpy.run_path(str(FOLDER / name), run_name="__main__")
    assert any(output.iterdir())
    return text.getvalue()


def after(label, text):
    """The number that follows each occurrence of a pattern."""
    return [float(x) for x in re.findall(rf"{label}\s+(-?\d[\d.]*(?:e[-+]?\d+)?)", text)]

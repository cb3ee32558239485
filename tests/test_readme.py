import re
import textwrap
from pathlib import Path

import pytest

README = (Path(__file__).parents[1] / "README.rst").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"code-block:: python\n\n((?:    .*\n|\n)+)", README)


@pytest.mark.parametrize("code", EXAMPLES, ids=range(len(EXAMPLES)))
def test_example_prints_what_it_says(code, capsys):
    exec(textwrap.dedent(code), {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)

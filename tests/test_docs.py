"""The manual agrees with the code."""

import re
from dataclasses import fields
from pathlib import Path

import pytest

from regip_core import Options
from regip_core.options import PRESETS

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def option_row(option):
    paper = f"`{PRESETS['paper'][option.name]!r}`" if option.name in PRESETS["paper"] else ""
    return (
        f"| `{option.name}` | `{option.default!r}` | {paper} | {option.metadata['range']} | {option.metadata['help']} |"
    )


def test_the_table_of_options_is_the_declared_one():
    rows = [line for line in (ROOT / "docs/options.md").read_text("utf-8").splitlines() if line.startswith("| `")]
    assert rows == [option_row(option) for option in fields(Options)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("page", ["README.md", "docs/api.md"])
def test_the_first_problem_that_a_page_states_is_solved(page):
    blocks, names = re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.S), {}
    exec(next(block for block in blocks if "Problem(" in block), names)
    assert names["result"].success


@pytest.mark.parametrize(
    "page, needs",
    [
        ("replace-ipopt.md", "scipy"),
        ("pyomo.md", "pyomo.environ"),
        ("phases.md", "casadi"),
        ("estimation.md", "casadi"),
    ],
)
def test_an_example_prints_what_its_comment_says(page, needs, capsys):
    pytest.importorskip(needs)
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.S)
    printing = [block for block in blocks if re.search(r"print\(.*  # ", block)]
    assert printing
    for block in printing:
        exec(block, {})
        assert capsys.readouterr().out.splitlines()[-1] == block.rpartition("# ")[2].strip()

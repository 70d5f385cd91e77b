"""The documentation's examples run, its links lead somewhere, and its option table is true."""

import dataclasses
import os
import re
from pathlib import Path

import pytest

import ipfilter

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
EXAMPLE = re.compile(r"(?:<!-- needs: ([^>]*?) -->\s*)?```python\n(.*?)```", re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    namespace = {"__name__": "example"}
    for needs, code in EXAMPLE.findall(text_of(page)):
        for need in needs.replace(",", " ").split():
            if not need.isupper():
                pytest.importorskip(need)
            elif need not in os.environ:
                pytest.skip(f"{need} is not set")
        exec(compile(code, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", text_of(page), flags=re.DOTALL)
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    readme = text_of(PAGES[0])
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []


def test_the_manual_shows_every_example():
    shown = re.findall(r'--8<-- "examples/(.*)"', text_of(ROOT / "docs" / "examples.md"))
    assert sorted(shown) == sorted(path.name for path in (ROOT / "examples").glob("*.py"))


def test_the_option_table_is_that_of_the_code():
    rows = [
        f"| `{option.name}` | `{option.default!r}` | {option.metadata['meaning']} |"
        for option in dataclasses.fields(ipfilter.Options)
    ]
    assert "\n".join(rows) in text_of(ROOT / "docs" / "options.md")

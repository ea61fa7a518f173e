"""The manual's links lead somewhere, and the code that it names for the paper's results exists."""

import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md"), *ROOT.glob("proofs/*.md")]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- \u0300-\u036f]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_folder_of_the_manual_is_read():
    folders = {page.parent.name for page in PAGES if ROOT / "docs" in page.parents}
    assert folders == {"tutorial", "how-to", "reference", "explanation"}


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_a_heading(page):
    text = page.read_text(encoding="utf-8")
    for name, anchor in re.findall(r'(?:\]\(|src=")([\w./-]*)(?:#([^)]+))?[)"]', text):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), f"{name}#{anchor}"


def test_the_code_for_each_result_of_the_paper_exists():
    table = (
        (ROOT / "docs/explanation/paper.md")
        .read_text(encoding="utf-8")
        .split("## Where each result is")[1]
        .split("\n## ")[0]
    )
    names = re.findall(r"`(\w+\.[\w.]+)`", table)
    assert len(names) > 15
    assert all(callable(resolve_name(f"certify.{name}")) for name in names)

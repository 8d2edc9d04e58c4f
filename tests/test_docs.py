"""The manual's links lead somewhere, and its example bank loads."""

import re
import tomllib
from pathlib import Path

from caprelay.settings.file import parse_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *(page for folder in ("docs", "hw", "examples") for page in (ROOT / folder).rglob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).strip().lower().replace(" ", "-") for heading in headings}


def test_every_link_has_its_page_and_heading():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


def linked_pages(page):
    return {(page.parent / path).resolve() for path in re.findall(r"\]\((?!https?:)([^)#]*\.md)", page.read_text())}


def test_the_readme_and_its_index_lead_to_every_page():
    index = ROOT / "docs" / "README.md"
    from_readme = linked_pages(ROOT / "README.md")
    assert index.resolve() in from_readme
    assert {page.resolve() for page in (ROOT / "docs").glob("*.md")} - from_readme - linked_pages(index) == set()


def test_the_bank_file_of_the_reference_loads():
    text = re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "bank-file.md").read_text(), re.S)[1]
    assert parse_settings(tomllib.loads(text)).bank().channels.vn.ratio == 200

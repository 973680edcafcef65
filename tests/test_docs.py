import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAKE_DOCS = runpy.run_path(str(ROOT / "tools/make_docs.py"))


@pytest.mark.parametrize("page", MAKE_DOCS["TABLES"])
def test_generated_tables_are_current(page):
    assert (ROOT / "docs" / page).read_text(encoding="utf-8") == MAKE_DOCS["generated"](page), "run `make docs`"


def test_links_lead_somewhere_and_the_readme_lists_every_page():
    pages = sorted((ROOT / "docs").glob("*.md"))
    for page in [ROOT / "README.md", *pages]:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert [page.name for page in pages if f"docs/{page.name}" not in readme] == []

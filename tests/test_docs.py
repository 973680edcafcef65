import re
import runpy
import sqlite3
from contextlib import closing
from pathlib import Path

from sondecast.service.demo import MODEL_RUN, SOUNDINGS
from support.cli import sondecast
from support.manual import DOCS, examples

ROOT = DOCS.parent
PAGES = sorted(DOCS.glob("*.md"))
TEXTS = {page: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *PAGES]}
MAKE_DOCS = runpy.run_path(str(ROOT / "tools/make_docs.py"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_settings_table_is_current():
    assert TEXTS[DOCS / "settings.md"] == MAKE_DOCS["settings_page"](), "run `make docs`"


def test_links_lead_to_a_file_and_a_heading():
    for page, text in TEXTS.items():
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            linked = page.parent / (target or page.name)
            assert linked.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors(linked), f"{page.name}: {target}#{anchor}"


def test_the_readme_and_the_index_list_every_page():
    assert [page.name for page in PAGES if f"(docs/{page.name})" not in TEXTS[ROOT / "README.md"]] == []
    assert [page.name for page in PAGES if f"({page.name})" not in TEXTS[DOCS / "index.md"]] == ["index.md"]


def test_the_source_files_that_the_manual_names_exist():
    folders = "benchmarks|db|deploy|docs|ingest|models|service|tests|tools|validation"
    named = {path for text in TEXTS.values() for path in re.findall(rf"`((?:{folders})/[\w./-]*)`", text)}
    assert "models/results.py" in named
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_examples_run_on_the_demo_and_every_query_finds_rows():
    Path("sondecast-demo").mkdir()
    db = "sondecast-demo/sondecast.db"
    assert sondecast("ingest", SOUNDINGS, MODEL_RUN, "--db", db).code == 0
    assert sondecast("export", "cat_guidance", "--format", "parquet", "--out", "archive", "--db", db).code == 0
    Path("launch.csv").write_text(examples("getting-started.md", "text")[0], encoding="utf-8")

    programs = [(page.name, code) for page in PAGES for code in examples(page.name, "python")]
    queries = [sql for page in PAGES for sql in examples(page.name, "sql")]
    assert len(programs) >= 5
    assert len(queries) >= 8
    for name, code in programs:
        exec(compile(code, name, "exec"), {})
    with closing(sqlite3.connect(db)) as connection:
        assert [sql for sql in queries if not connection.execute(sql).fetchall()] == []
        (smooth,) = [sql for sql in queries if "verdict = 'smooth'" in sql]
        # FL010 at this station has intensity N, but its boundary layer gives an EDR of 0.34.
        assert (10,) not in connection.execute(smooth.replace("45004", "70350")).fetchall()


def test_the_reference_explains_every_column_of_every_view():
    assert "| `verdict` | `" in MAKE_DOCS["views_page"]()  # It raises for a column without a meaning.


def test_the_reference_lists_the_functions_of_exported_modules():
    assert {"read", "analyze", "connect", "w_star", "evaluate"} <= set(re.findall(r"\w+", MAKE_DOCS["python_page"]()))

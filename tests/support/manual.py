"""The examples in the manual."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[2] / "docs"


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.DOTALL)


def sterling_queries(page):
    """A page's queries, moved from the demo's station and day to those of the made-up ascents."""
    return [
        sql.replace("45004", "72403").replace("2008-12-08", "2016-01-01").replace("2009-01-01", "2017-01-01")
        for sql in examples(page, "sql")
    ]

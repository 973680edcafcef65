"""Parse the address of a database, and show it without its password."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import sqlalchemy as sa

from sondecast.db.errors import DatabaseError

_FORMS = "give a file name, sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME"
# If a mistyped URL were read as a file name, its password would appear on the disk and in every message.
_MEANT_AS_URL = re.compile(r"://|^(postgres(ql)?|sqlite)[:+]|\b(password|pwd)\s*=|^(?![/.~]|\w:[/\\]).*:.*@", re.I)
_SECRET_OPTION = re.compile(r"pass(?!file)|pwd", re.I)
_STRAY_IN_QUERY = re.compile(r"@.*[?&](?!\w+=)[^&]*@|[?&]\w*password=[^&]*@", re.I)


@dataclass(frozen=True, repr=False)
class DatabaseUrl:
    url: sa.URL

    @classmethod
    def parse(cls, given: str | os.PathLike[str]) -> Self:
        text = os.fspath(given)
        try:
            url = sa.make_url(text) if _MEANT_AS_URL.search(text) else sa.URL.create("sqlite", database=text)
        except (sa.exc.ArgumentError, ValueError):
            raise DatabaseError(f"The database URL cannot be read: {_FORMS}.") from None
        backend = url.get_backend_name().lower()
        if backend == "sqlite" and url.database not in (None, "", ":memory:") and not url.host:
            return cls(sa.URL.create("sqlite", database=str(Path(str(url.database)).expanduser().absolute())))
        if backend in ("postgres", "postgresql"):
            if "@" in f"{url.host}{url.database}" or _STRAY_IN_QUERY.search(text):
                raise DatabaseError("The database URL has a stray @: in a password, write it as %40.")
            return cls(url.set(drivername="postgresql+psycopg"))
        raise DatabaseError(f"The database must be a SQLite file or PostgreSQL: {_FORMS}.")

    @property
    def path(self) -> Path | None:
        """The SQLite file, or None for PostgreSQL."""
        return Path(str(self.url.database)) if self.url.drivername == "sqlite" else None

    def __str__(self) -> str:
        shown = self.url.set(drivername="postgresql").difference_update_query(self._secret_options())
        return str(self.path or shown.render_as_string(hide_password=True))

    def error(self, problem: str) -> DatabaseError:
        """Return an error that names this database, with any password in the text hidden."""
        options = self.url.normalized_query
        for secret in (self.url.password, *(value for key in self._secret_options() for value in options[key])):
            if secret:
                problem = problem.replace(secret, "***")
        return DatabaseError(f"{self}: {' '.join(problem.split())}")

    def _secret_options(self) -> list[str]:
        return [key for key in self.url.query if _SECRET_OPTION.search(key)]

"""The command line, called in this process."""

import io
import logging
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass

import pandas as pd

from sondecast.service.cli import main
from sondecast.service.logs import PlainFormatter


@dataclass
class Result:
    code: int
    out: str
    err: str

    def table(self):
        """The output of `--format csv`."""
        assert self.code == 0, self.err
        return pd.read_csv(io.StringIO(self.out), dtype={"station_id": str})


def sondecast(*arguments):
    out, err = io.StringIO(), io.StringIO()
    handler = logging.StreamHandler(err)
    handler.setFormatter(PlainFormatter())
    logging.getLogger("sondecast").addHandler(handler)
    code = 0
    try:
        with redirect_stdout(out), redirect_stderr(err):
            main([str(argument) for argument in arguments])
    except SystemExit as exit:
        code = exit.code or 0
    finally:
        logging.getLogger("sondecast").removeHandler(handler)
    return Result(code, out.getvalue(), err.getvalue())

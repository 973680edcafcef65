import pickle

import pytest

from sondecast.ingest import document
from sondecast.ingest.reading import lazy_batches, raw_batches
from sondecast.models import Soundings
from sondecast.models import batches as parts
from support.sample_files import igra

# A level that is no level, with a # where no header begins, and then a header that miscounts.
TEXT = ("\n\n" + igra() * 3 + igra().replace("\n2", "\n2#", 1) + igra() + igra(count=9) + igra()).encode()


@pytest.mark.parametrize("block_bytes", [100, 500, 10_000])
@pytest.mark.parametrize("per_part", [1, 2, 100])
def test_igra_is_counted_before_it_is_parsed_and_keeps_its_line_numbers(monkeypatch, block_bytes, per_part):
    monkeypatch.setattr(document, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(parts, "LEVELS", per_part * parts.LEAST_WEIGHT)
    pending = pickle.loads(pickle.dumps(list(lazy_batches(TEXT, "data"))))
    batches = [one.read() for one in pending]
    assert list(map(len, pending)) == list(map(len, batches))
    assert max(map(len, batches)) <= per_part + 1
    whole = Soundings.concat(batches)
    assert whole.offsets.tolist() == list(range(0, 22, 3))
    lines = TEXT.decode().splitlines()
    faults = [lines[int(reason.split()[1][:-1]) - 1] for reason in whole.column("reject_reason") if reason]
    assert [line[:2] for line in faults] == ["2#", "#N"]
    assert faults[1] == igra(count=9).splitlines()[0]


def test_the_rest_of_a_batch_is_counted_and_read_alike():
    (pending,), (raw,) = lazy_batches(TEXT, "data"), raw_batches(TEXT)
    rest = pending.after(5)
    assert len(rest) == 2
    assert rest.read().column("reject_reason").tolist() == raw.column("reject_reason")[5:].tolist()

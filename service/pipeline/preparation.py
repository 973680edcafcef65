"""All that can be done for a batch before the database is touched: identify, screen, analyse and pack."""

from dataclasses import dataclass

from sondecast.db import inputs
from sondecast.db.store import Delivery
from sondecast.ingest.stations import Catalogue, identify
from sondecast.models.soundings import Soundings
from sondecast.service.pipeline.analysing import analyse_batch
from sondecast.service.settings import Settings


@dataclass(frozen=True)
class Prepared:
    """A batch ready for `Pipeline.store`. It can travel between processes."""

    raw: Soundings
    delivery: Delivery

    def holds_under(self, catalogue: Catalogue) -> bool:
        """Whether this catalogue gives each sounding what the one it was prepared with did."""
        return bool(inputs.contexts(identify(self.raw, catalogue)) == self.delivery.inputs["context"].tolist())


def prepare_batch(raw: Soundings, catalogue: Catalogue, settings: Settings) -> Prepared:
    batch = analyse_batch(raw, catalogue, settings)
    packed = inputs.pack(batch.raw, batch.identified)
    return Prepared(batch.raw, Delivery(batch.identified.header, packed, batch.tables))

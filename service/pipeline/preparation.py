"""All that can be done for a batch before the database is touched: identify, screen, analyse and pack."""

from dataclasses import dataclass

from sondecast.db import inputs
from sondecast.db.store import AnalysedBatch
from sondecast.models.soundings import Soundings
from sondecast.models.stations import StationCatalogue, identify
from sondecast.service.pipeline.analysing import analyse_batch
from sondecast.service.settings import Settings


@dataclass(frozen=True)
class Prepared:
    """A batch ready for `Pipeline.store`. It can travel between processes."""

    raw: Soundings
    delivery: AnalysedBatch

    def matches_catalogue(self, catalogue: StationCatalogue) -> bool:
        """Whether this catalogue gives each sounding what the one it was prepared with did."""
        return bool(inputs.station_digests(identify(self.raw, catalogue)) == self.delivery.inputs["context"].tolist())


def prepare_batch(raw: Soundings, catalogue: StationCatalogue, settings: Settings) -> Prepared:
    batch = analyse_batch(raw, catalogue, settings)
    packed = inputs.pack(batch.raw, batch.identified)
    return Prepared(batch.raw, AnalysedBatch(batch.identified.header, packed, batch.tables))

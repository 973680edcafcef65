"""How a section of Stull's (1990) Similarity Relationship Handbook is declared."""

from dataclasses import dataclass
from typing import NamedTuple

from sondecast.models.similarity.relation import Relation, Typical

EVERYWHERE = "z ≥ 0"
EKMAN = "For a layer with no capping inversion: h is the Ekman depth."


class Eq(NamedTuple):
    number: int
    formula: str
    heights: str
    authors: str  # whom the handbook credits
    erratum: str = ""
    note: str = ""
    unit: str = ""  # where it is not the section's, whose typical range then does not apply
    typical: Typical | None = None  # where the section gives more than one


@dataclass(frozen=True)
class HandbookQuantity:
    name: str
    unit: str
    signed: bool = False

    def section(self, regime: str, typical: Typical, *equations: Eq) -> list[Relation]:
        return [
            Relation(
                id=f"stull1990.{self.name}.{regime}.{eq.number}",
                formula=eq.formula,
                heights=eq.heights,
                unit=eq.unit or self.unit,
                citation=f"Stull 1990, {self.name} {regime}, eq. {eq.number}"
                + f"; after {eq.authors}" * bool(eq.authors),
                typical=None if eq.unit else eq.typical or typical,
                erratum=eq.erratum,
                note=eq.note,
                signed=self.signed,
            )
            for eq in equations
        ]

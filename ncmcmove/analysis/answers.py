"""The rows that a report starts with, and what a caller adds to them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ncmcmove.core.errors import NCMCError
from ncmcmove.storage.files import explaining, replacing

ADDITIONS = "additions.json"

Standing = Literal["converged", "converged in these surroundings", "not converged"]
CONVERGED, IN_THESE_SURROUNDINGS, NOT_CONVERGED = get_args(Standing)

# JSON has no NaN, and writes null for it.
Number = Annotated[float, BeforeValidator(lambda value: math.nan if value is None else value)]


class Answer(BaseModel):
    """One state of one target. NaN is a number that is not known; `high` alone is a bound."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    target: str
    state: str
    population: Number = math.nan
    error: Number = math.nan
    low: Number = 0.0  # of the 95% interval
    high: Number = 1.0
    verdict: Standing
    reason: str = ""  # which test failed, or why the surroundings do not count as renewed
    method: str = "counted frames"

    def cells(self) -> dict[str, str]:
        """For people: percentages, to the digits that the error supports."""
        # Without an error, enough of them that a rare state does not read as absent.
        gaps = [min(share, 1 - share) for share in (self.population, self.low, self.high) if 0 < share < 1]
        least = self.error if self.error > 0 else min(gaps, default=1)
        digits = 0 if least >= 0.0095 else 1 if least >= 0.00095 else 2

        def percent(share: float) -> str:
            return f"{100 * share:.{digits}f}%" if math.isfinite(share) else "-"

        bounded = self.high - self.low < 1
        population = percent(self.population)
        if bounded and not math.isfinite(self.population):
            population = f"below {100 * self.high:.2g}%" if self.low == 0 else f"above {100 * self.low:.3g}%"
        return {
            "state": self.state,
            "population": population,
            "error": percent(self.error),
            "95% interval": f"{percent(self.low)[:-1]} to {percent(self.high)}" if bounded else "-",
        }


class Additions(BaseModel):
    """Saved in an output folder, they appear in every report on it.

    Answers for one of the run's coordinates replace those from its frames, with their verdict and advice.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    answers: list[Answer] = Field(default_factory=list)
    notes: list[str] = Field(default_factory=list)  # under the answers
    advice: list[str] = Field(default_factory=list)
    run_file: str | None = None  # within the folder: the one that advice changes, if not the first run's own
    go_on: str | None = None  # the command that makes the chains longer, if not `ncmcmove run`
    by_work: bool = False  # whether populations are from the works of all attempts, where those can serve
    # By title, each folded away with the other details.
    tables: dict[str, list[dict[str, str | int | Number]]] = Field(default_factory=dict)

    @classmethod
    def read(cls, folder: Path) -> "Additions":
        if not (path := folder / ADDITIONS).exists():
            return cls()
        try:
            with explaining(folder):
                return cls.model_validate_json(path.read_bytes())
        except ValidationError as error:
            raise NCMCError(f"{path} is damaged, or has been edited.") from error

    def save(self, folder: str | PathLike[str]) -> None:
        with explaining(Path(folder)), replacing(Path(folder) / ADDITIONS) as file:
            file.write(self.model_dump_json(indent=1).encode())


def standing(converged: bool, surroundings_renewed: bool) -> Any:
    return NOT_CONVERGED if not converged else CONVERGED if surroundings_renewed else IN_THESE_SURROUNDINGS


def answers_from(rows: Iterable[Mapping[str, Any]], **common: Any) -> list[Answer]:
    """From rows of a table of populations."""
    numbers = "population", "error", "low", "high"
    return [
        Answer(
            target=row["coordinate"], state=row["state"], **{k: row[k] for k in numbers if k in row}, **common
        )
        for row in rows
    ]


def by_target(answers: Iterable[Answer]) -> dict[str, list[Answer]]:
    grouped: dict[str, list[Answer]] = {}
    for answer in answers:
        grouped.setdefault(answer.target, []).append(answer)
    return grouped


def weakest(answers: Sequence[Answer]) -> Answer:
    """The one whose verdict stands for all."""
    return max(answers, key=lambda answer: get_args(Standing).index(answer.verdict))

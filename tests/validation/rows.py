"""One line of the table that `make validate` ends in."""

from typing import NamedTuple

import numpy as np

from helpers.harness import LIMIT


class Row(NamedTuple):
    """A result passes if it is within `limit` standard errors of what is expected. A control must not be."""

    name: str
    expected: float
    result: float
    error: float
    limit: float = LIMIT
    control: bool = False
    largest_error: float = np.inf
    upper_bound: bool = False  # the result need only stay below what is expected
    lower_bound: bool = False  # or reach it

    @property
    def smallest_caught(self):
        """The error in the result that fails the check half of the time."""
        if self.control or self.upper_bound or self.lower_bound:
            return None
        return self.limit * self.error

    @property
    def passed(self):
        if self.upper_bound:
            return self.result < self.expected
        if self.lower_bound:
            return (self.result >= self.expected) != self.control
        agrees = abs(self.result - self.expected) < self.limit * self.error
        return agrees != self.control and self.error <= self.largest_error


def compare(name, known, found, **options):
    return Row(
        name, float(known.mean), float(found.mean), float(np.hypot(known.error, found.error)), **options
    )

"""Reading what a run wrote."""

import csv

from ncmcmove.core.units import plain_array


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def velocities(run):
    return plain_array(run.context.getState(getVelocities=True).getVelocities())

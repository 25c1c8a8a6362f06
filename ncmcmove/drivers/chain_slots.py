"""Where the chains of one machine run: on which platform and device, and with how many threads."""

import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path
from typing import NamedTuple

import openmm

from ncmcmove.core.context import platform_of
from ncmcmove.core.devices import GPU_PLATFORMS, smallest_context
from ncmcmove.core.errors import NCMCError
from ncmcmove.md.md_settings import MDSettings
from ncmcmove.md.platforms import find_platform, preferred_platforms, spelt_properties
from ncmcmove.ncmc.lookahead import usable_cores

logger = logging.getLogger(__name__)

CHAINS_A_DEVICE = 2  # one at MD and one switching; a third would only wait
_MOST_DEVICES = 16
_NAMING_A_DEVICE = "DeviceIndex", "OpenCLPlatformIndex"

Device = dict[str, str]  # the platform's properties that name it


class Slot(NamedTuple):
    """Room for one chain at a time."""

    platform: str | None
    properties: dict[str, str]
    threads: int  # for switches
    turns: Path | None = None  # the lock of a device that other chains share

    def __str__(self) -> str:
        return f"{self.platform} device {self.properties.get('DeviceIndex', 0)}"


def plan_slots(
    settings: MDSettings, chains: int, processes: int | None, indices: Sequence[int], scratch: Path
) -> list[Slot]:
    """`indices` are the GPUs to use, by default all that work. Their locks go into `scratch`."""
    platform, devices = _platform_and_devices(settings, indices)
    cores, given = usable_cores(), spelt_properties(find_platform(platform), settings.platform_properties)
    if not devices:
        count = min(processes or cores, chains)
        return [core_slot(platform, given, max(cores // count, 1))] * count
    overlapping = min(CHAINS_A_DEVICE * len({str(device) for device in devices}), cores)
    places = list(islice(cycle(devices), min(processes or max(overlapping, len(devices)), chains)))
    count, used = len(places), len({str(device) for device in places})
    # Where chains share, each device keeps one of them, and one core, busy with MD.
    threads = max(cores // count if count == used else (cores - used) // max(count - used, used), 1)
    locks = [scratch / f"{places.index(each)}.lock" if places.count(each) > 1 else None for each in places]
    return [Slot(platform, given | each, threads, lock) for each, lock in zip(places, locks, strict=True)]


def core_slot(platform: str | None, properties: Mapping[str, str], threads: int) -> Slot:
    """The CPU platform gets the same threads as the switches."""
    chosen = find_platform(platform, bool(properties))
    own = {"Threads": str(threads)} if chosen.getName() == "CPU" else {}
    return Slot(platform, own | spelt_properties(chosen, properties), threads)


def working_devices(platform: str, properties: Mapping[str, str]) -> tuple[dict[int, Device], str]:
    """The devices that give a Context now, by index, and the first refusal."""
    found, cause, fixed = {}, "", dict(properties)
    if platform == "OpenCL" and "OpenCLPlatformIndex" not in fixed:
        # Among several drivers, an index means nothing without the driver's.
        with suppress(openmm.OpenMMException):
            best = platform_of(smallest_context(platform, fixed))[1]
            fixed["OpenCLPlatformIndex"] = best["OpenCLPlatformIndex"]
    for index in range(_MOST_DEVICES):
        tried = fixed | {"DeviceIndex": str(index)}
        try:
            smallest_context(platform, tried)
        except openmm.OpenMMException as error:
            cause = cause or str(error)
        else:
            found[index] = {key: tried[key] for key in _NAMING_A_DEVICE if key in tried}
    return found, cause


def _platform_and_devices(settings: MDSettings, indices: Sequence[int]) -> tuple[str, list[Device]]:
    """The platform is settled here, so that a chain whose device is busy cannot slip onto another."""
    free_choice = settings.platform is None and not settings.platform_properties and not indices
    for platform in (
        preferred_platforms() if free_choice else [find_platform(settings.platform, for_a_device=True)]
    ):
        name, given = platform.getName(), spelt_properties(platform, settings.platform_properties)
        if name not in GPU_PLATFORMS:
            if indices:
                raise NCMCError(f"`devices` are GPU indices, but the platform is {name}. Leave them out.")
            break
        if "DeviceIndex" in given and not indices:
            return name, [{}]
        found, cause = _apart(name, {key: value for key, value in given.items() if key != "DeviceIndex"})
        if missing := [index for index in indices if index not in found]:
            raise NCMCError(
                f"Of the `devices`, {missing} cannot be used on the {name} platform: they are absent or "
                f"taken. Those that work: {list(found) or 'none'}."
            )
        if found:
            return name, [found[index] for index in indices or found]
        if not free_choice:
            raise NCMCError(f"No device of the {name} platform gives a Context: {cause}")
        logger.warning("No device of the %s platform gives a Context, so it is passed over: %s", name, cause)
    return name, []


def _apart(platform: str, properties: Mapping[str, str]) -> tuple[dict[int, Device], str]:
    """In a process of its own, so that this one never holds a device."""
    from loky import ProcessPoolExecutor

    with suppress(BrokenExecutor), ProcessPoolExecutor(1) as process:
        return process.submit(working_devices, platform, properties).result()
    return {}, "its driver crashed"

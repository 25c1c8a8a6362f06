"""`sample`: the six steps in order, within a budget."""

import pickle
import secrets
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any

import openmm
from openmm import unit

from ncmcmove.analysis.report.page import Report
from ncmcmove.chemistry.loading import SystemOptions
from ncmcmove.chemistry.model import Model
from ncmcmove.chemistry.structure import Structure
from ncmcmove.core.devices import GPU_PLATFORMS
from ncmcmove.core.errors import NCMCError
from ncmcmove.core.units import Quantity, plain_array
from ncmcmove.drivers.chain_slots import Slot, core_slot, plan_slots
from ncmcmove.md import preflight
from ncmcmove.md.dynamics import simulated_system
from ncmcmove.md.platforms import cpu_is_best, find_platform
from ncmcmove.md.restraints import Restraint
from ncmcmove.moves import Move
from ncmcmove.moves.pocket import Pocket
from ncmcmove.moves.registry import require_registered
from ncmcmove.ncmc.lookahead import usable_cores
from ncmcmove.storage.folder import locked
from ncmcmove.storage.identity import describe_system
from ncmcmove.workflow import dynamics, look, plan, prepared, seed, settle
from ncmcmove.workflow.crew import Crew, OutOfTime
from ncmcmove.workflow.journal import STEPS, Journal
from ncmcmove.workflow.lining import Lining
from ncmcmove.workflow.outcome import conclude, present_estimate
from ncmcmove.workflow.pace import Pace
from ncmcmove.workflow.plan_file import write_plan
from ncmcmove.workflow.request import Request
from ncmcmove.workflow.rounds import Rounds
from ncmcmove.workflow.status import Status
from ncmcmove.workflow.targets import Target, candidates, ligand_of
from ncmcmove.workflow.workshop import Kit

_LEAST_SECONDS, _LEAST_FOR_AN_ATOM = 5.0, 0.002  # in which set-up and a few pilots fit
_TINY = 100  # atoms, for which the CPU platform's threads and lists cost more than they save
_NOISY = 1.4  # a loaded machine may take this many times as long over the report


def sample(
    model: Model | SystemOptions,
    moves: Move | Sequence[Move | Mapping[str, Any]] | None = None,
    ligand: Any = None,
    site: Any = None,
    budget: Quantity | str = "30 min",
    error: float = 0.03,
    seed: int = 1,
    output: str | PathLike[str] = "run",
    *,
    temperature: Quantity | str = "300 K",
    pressure: Quantity | str | None = None,
    restraints: Sequence[Restraint | Mapping[str, Any]] = (),
    platform: str | openmm.Platform | None = None,
    threads: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Any:
    """Finds what is slow, plans its moves, and samples until the standard `error` or the `budget` is reached.

    With `moves` it finds their states alone, and with `site` every chi of those residues. Otherwise it looks
    in and around the `ligand`. The budget is time on the clock, for all calls on this `output` together.
    Writes the report, and returns what `analyze` does.
    """
    began, arguments = monotonic(), locals()
    request = Request.parse({name: arguments[name] for name in Request.model_fields if name in arguments})
    return carry_out(model, request, scheduler, began)


def carry_out(start: Model | SystemOptions, request: Request, scheduler: Any, began: float) -> Report:
    """The budget counts from `began`, on the monotonic clock."""
    if not isinstance(start, Model | SystemOptions):
        raise NCMCError(f"Expected a Model, from ncmcmove.load or ncmcmove.Model, not {start!r}.")
    source = start.relative_to(Path.cwd()) if isinstance(start, SystemOptions) else None
    model = start.load() if isinstance(start, SystemOptions) else start
    run = _Run(model, source, request)
    folder = request.output.expanduser().absolute()
    with Crew(request.threads, scheduler) as crew, locked(folder):
        journal = Journal(folder, request.identity(), run.fingerprint, request.seconds, began)
        with Status(journal, request.progress) as status:
            reached = False
            with suppress(OutOfTime):
                reached = run.steps(crew, journal, status)
            crew.dismiss()
            status.begin("judge")
            result = conclude(journal, reached, request.command)
            result.write()
        journal.note()
    return result


class _Run:
    """Checks all that can be checked quickly when it is made."""

    def __init__(self, model: Model, source: SystemOptions | None, request: Request) -> None:
        self._input, self._source, self._request = model, source, request
        self._atoms = model.system.getNumParticles()
        x, box = plain_array(model.positions), None if model.box is None else plain_array(model.box)
        self._structure = Structure(model.topology, model.system, x, box)
        for move in request.moves:
            require_registered(move)
        self._candidates = candidates(self._structure, request)
        if request.seconds < (least := _LEAST_SECONDS + _LEAST_FOR_AN_ATOM * self._atoms):
            raise NCMCError(
                f"A budget of {request.seconds:.3g} s is too short to plan in: {self._atoms} atoms need "
                f"{least:.0f} s for that, and an answer takes many times as long. "
                "The budget is time on the clock, such as '30 min'."
            )
        self._md = request.md_settings()
        if request.platform:
            find_platform(request.platform)
        elif self._atoms <= _TINY and cpu_is_best():
            self._md = self._md.replace(platform="Reference")
        preflight.check_setup(model, self._structure, self._md)
        # Restraints stay centred on the input, wherever a chain starts.
        self._system = simulated_system(model, self._md.replace(pressure=None))
        if request.pressure is not None:
            simulated_system(model, self._md)
        self.fingerprint = describe_system(self._system, x, 0.0)

    def steps(self, crew: Crew, journal: Journal, status: Status) -> bool:
        """Returns whether the error was reached."""
        self._crew, self._journal, self._status = crew, journal, status
        self._reserve = 0.02 * journal.budget + _NOISY * (1.5 + 1e-4 * self._atoms)
        crew.closing_time = monotonic() + journal.left - self._reserve / 2
        for name, step in {
            "settle": self._settle,
            "look": self._look,
            "plan": self._plan,
            "seed": self._seed,
        }.items():
            if journal.get(name) is None:
                if journal.left < self._reserve:
                    raise OutOfTime
                crew.start()
                status.begin(name)
                entry, notes = step()
                journal.remark(name, notes)
                journal.note(**{name: entry})
                for note in notes:
                    status.say(note)
        starts, chains = journal.snapshots("seeds"), self._chains()
        write_plan(journal, self._request, self._source, self._equip(), chains, starts)
        targets = list(map(Target.parse, journal.get("plan")["targets"]))
        status.estimator = lambda: present_estimate(journal)
        reserve = self._reserve + _NOISY * sum(len(each.labels) for each in targets)
        given = targets, chains, starts, Lining(self._structure, targets), self._pace
        return Rounds(crew, journal, status, *given, self._request.error, reserve).run()

    @property
    def _pace(self) -> Pace | None:
        pace = self._journal.get("look")["pace"]
        return pace and Pace(*pace)

    def _share(self, share: float) -> float:
        """Steps 1 to 4 leave most of the time to the chains, even after a slow start."""
        return max(min(share * self._journal.budget, 2 * share * (self._journal.left - self._reserve)), 0)

    @cached_property
    def _slots(self) -> list[Slot]:
        """A core for each worker, or a share of a GPU."""
        md, size = self._md, self._crew.size
        if self._crew.is_local:
            slots = plan_slots(md, size, size, (), self._journal.folder / STEPS)
            if slots[0].platform in GPU_PLATFORMS:
                return slots
            md = md.replace(platform=slots[0].platform)
        return [core_slot(md.platform, {}, 1)]

    def _settle(self) -> tuple[dict[str, Any], list[str]]:
        slot, cores = self._slots[0], min(self._request.threads or usable_cores(), usable_cores())
        threads = {"Threads": cores} if "Threads" in slot.properties else {}
        settings = self._md.replace(platform=slot.platform, platform_properties=slot.properties | threads)
        found = settle.settle(self._input, self._structure, settings, self._share(settle.SHARE))
        self._journal.keep("settled", [found.snapshot])
        step_seconds = found.step_seconds * (cores if threads else 1)  # a chain has one core
        tried, notes = dynamics.first_choice(self._structure, step_seconds)
        if tried["pocket"] and found.platform in GPU_PLATFORMS:
            moves = [each.move for each in self._candidates]
            devices = len({str(each) for each in self._slots})
            tried, step_seconds, notes = dynamics.on_a_gpu(
                self._equip(), moves, tried, settings, self._crew.size, devices
            )
        return {"step_seconds": step_seconds, "dynamics": _plain(tried)}, [found.note, *notes]

    def _look(self) -> tuple[dict[str, Any], list[str]]:
        self._equip()
        sight = look.look(self._crew, self._candidates, self._bench(), self._share(1.0))
        self._journal.keep("snapshots", sight.snapshots)
        sight.notes.extend(prepared.settling_notes(self._structure, self._bench()["pocket"] is not None))
        settled = self._journal.get("settle")
        chosen, seconds = dynamics.by_timing(
            _parsed(settled["dynamics"]), sight.seconds, sight.kept, settled["step_seconds"]
        )
        moves = [each.move for each in sight.slow or sight.fast]
        chosen, seconds = dynamics.with_wide_stretches(chosen, seconds, self._structure, moves)
        if self._request.pressure is not None and not chosen["md_steps"]:
            sight.notes.append(dynamics.FIXED_VOLUME)
        found = {name: [each.to_dict() for each in getattr(sight, name)] for name in ("slow", "fast")}
        return found | {"dynamics": _plain(chosen), "seconds": seconds, "pace": sight.pace}, sight.notes

    def _plan(self) -> tuple[dict[str, Any], list[str]]:
        self._equip()
        sight = self._journal.get("look")
        if not sight["slow"]:  # the moves only name the coordinates to record
            return {"targets": sight["fast"], "attempts": 0}, []
        given = list(map(Target.parse, sight["slow"])), self._bench(), self._journal.snapshots("snapshots")
        found = plan.plan(self._crew, *given, sight["seconds"], self._pace, self._share(plan.SHARE))
        attempts = round(sum(each.move.weight for each in found.targets))
        return {"targets": [each.to_dict() for each in found.targets], "attempts": attempts}, found.notes

    def _seed(self) -> tuple[dict[str, Any], list[str]]:
        self._equip()
        planned = self._journal.get("plan")
        targets = list(map(Target.parse, planned["targets"])) if planned["attempts"] else []
        count = seed.chain_count(self._crew.size, max((len(each.wells) for each in targets), default=2))
        given = targets, self._bench(), self._journal.snapshots("snapshots")
        starts, notes = seed.seed(self._crew, *given, count, self._share(seed.SHARE))
        self._journal.keep("seeds", starts)
        return {"chains": len(starts)}, notes

    def _equip(self) -> Model:
        """Hands the crew the settled model."""
        ((x, box),), request = self._journal.snapshots("settled"), self._request
        cell = None if box is None else box * unit.nanometer
        model = Model(self._input.topology, self._system, x * unit.nanometer, cell)
        if self._crew.kit is None:
            options = {"temperature": request.temperature, "pressure": request.pressure}
            given = pickle.dumps(model), options, request.seed, self._journal.folder
            self._crew.kit = Kit(secrets.token_hex(8), *given, self._slots)
        return model

    def _bench(self) -> dict[str, Any]:
        settings = _parsed(self._journal.get("settle")["dynamics"])
        if settings["pocket"] and (ligand := ligand_of(self._structure, self._request)) is not None:
            site = [] if self._request.site is None else [self._request.site]
            settings["pocket"] = dynamics.for_a_search(settings["pocket"], [ligand, *site])
        return {"moves": [each.move for each in self._candidates], "moves_per_iteration": 0} | settings

    def _chains(self) -> dict[str, Any]:
        planned = self._journal.get("plan")
        moves = [Target.parse(each).move for each in planned["targets"]]
        settings = {"moves": moves, "moves_per_iteration": planned["attempts"]}
        settings |= _parsed(self._journal.get("look")["dynamics"])
        hops = any(member.type == "water_hop" for move in moves for member in move.members())
        if self._structure.is_water.any() and not self._structure.is_water.all() and not hops:
            settings["trajectory"] = {"atoms": "not water"}
        return settings


def _plain(settings: Mapping[str, Any]) -> dict[str, Any]:
    return {"pocket": settings["pocket"] and settings["pocket"].to_dict(), "md_steps": settings["md_steps"]}


def _parsed(stored: Mapping[str, Any]) -> dict[str, Any]:
    return {"pocket": stored["pocket"] and Pocket.parse(stored["pocket"]), "md_steps": stored["md_steps"]}

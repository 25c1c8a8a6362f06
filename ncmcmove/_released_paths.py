"""Keeps every released import path working. Paths here leave out the leading `ncmcmove.`.

Programs use them, and so do stored files: openmmtools names a move's class by its module.
"""

import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import find_spec
from types import ModuleType

# A module that is gone, and the modules that now hold its names.
MOVED = {
    "advice": "ncmc.correction_watch",
    "analysis.advice": "analysis.report.advice",
    "analysis.chains": "analysis.report.runs",
    "analysis.page": "analysis.report.page",
    "analysis.plots": "analysis.report.plots",
    "analysis.smc": "analysis.report.smc",
    "analysis.structures": "analysis.representatives",
    "arrays": "core.arrays",
    "attempt": "ncmc.attempt",
    "binding": "ncmc.binding",
    "casting": "ncmc.swapping_switch",
    "cluster": "drivers.cluster",
    "dynamics": "md.dynamics",
    "engines.pme": "ncmc.true_energy.pme",
    "errors": "core.errors",
    "freeze": "moves.freeze",
    "hamiltonians": "ncmc.context_check engines.global_parameters",
    "host": "ncmc.true_energy.borrowed_context core.context",
    "interop": "hosts.mcmc_move",
    "learning": "ncmc.learning",
    "lookahead": "ncmc.lookahead",
    "outputs": "drivers.outputs",
    "platforms": "md.platforms",
    "preflight": "md.preflight",
    "progress": "drivers.progress",
    "protocol": "moves.protocol",
    "provider": "ncmc.provider",
    "quiet": "core.quiet",
    "repertoire": "ncmc.repertoire",
    "replicas": "drivers.replicas",
    "restraints": "md.restraints",
    "run_settings": "drivers.run_settings ncmc.move_settings md.md_settings core.fields",
    "sampler": "drivers.sampler",
    "scanning": "planning.scanning chemistry.rotamers",
    "settings": "core.settings",
    "shortcut": "ncmc.true_energy.incremental",
    "smc.workshop": "smc.walkers",
    "space": "core.space",
    "stopping": "drivers.stopping",
    "storage.recorder": "drivers.recorder",
    "storage.table": "storage.attempts_table",
    "suggestions": "planning.suggestions",
    "switch": "ncmc.switch",
    "tally": "drivers.tally",
    "text": "core.text",
    "tuning": "planning.tuning.tuner",
    "tuning.balance": "planning.tuning.balance",
    "tuning.search": "planning.tuning.search",
    "tuning.space": "planning.tuning.search_space",
    "tuning.trials": "planning.tuning.trials",
    "umbrella": "drivers.umbrella",
    "units": "core.units",
    "warmup": "drivers.warmup",
}
# A module that is still there, and the modules that took some of its names.
SPLIT = {
    "analysis": "analysis.folders",
    "analysis.populations": "analysis.verdict",
    "chemistry.loading.options": "chemistry.loading.system_options",
    "chemistry.structure": "chemistry.atom_table",
    "cli": "cli.application",
    "smc": "smc.sampler analysis.smc_result",
    "smc.result": "analysis.smc_result",
}
RENAMED = {
    "Bench": "TrialRunner",
    "CastingSwitch": "SwappingSwitch",
    "Host": "BorrowedContext",
    "Kind": "PreparedSwitch",
    "Shortcut": "IncrementalEnergy",
    "Workshop": "WalkerOperations",
}


def _path(module: str) -> str:
    return module.removeprefix("ncmcmove.")


def _homes(module: str) -> list[str]:
    return [f"ncmcmove.{home}" for home in (MOVED | SPLIT)[_path(module)].split()]


def _holder(module: str, name: str) -> ModuleType | None:
    homes = () if name.startswith("__") else map(import_module, _homes(module))
    return next((home for home in homes if hasattr(home, RENAMED.get(name, name))), None)


def _forwarded(module: ModuleType, name: str) -> object:
    # Submodules come first, so that importing one never loads the layers above it.
    inner = f"{module.__name__}.{name}"
    if name.isidentifier() and "__path__" in vars(module) and find_spec(inner):
        return import_module(inner)
    if holder := _holder(module.__name__, name):
        return getattr(holder, RENAMED.get(name, name))
    raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")


class _Forwarder(ModuleType):
    """Stands for a module that is gone. Setting a name reaches the code that reads it."""

    def __getattr__(self, name: str) -> object:
        if name == "__all__":
            return [each for each in dir(self) if not each.startswith("_")]
        if holder := _holder(self.__name__, name):
            return getattr(holder, RENAMED.get(name, name))
        return _forwarded(self, name)

    def __setattr__(self, name: str, value: object) -> None:
        if not (holder := _holder(self.__name__, name)):
            super().__setattr__(name, value)
        elif not isinstance(value, _Forwarder):
            setattr(holder, RENAMED.get(name, name), value)

    def __dir__(self) -> list[str]:
        names = {name for home in _homes(self.__name__) for name in vars(import_module(home))}
        return sorted(names | {old for old, new in RENAMED.items() if new in names})


class _SplitLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = partial(_forwarded, module)


class _Finder:
    def find_spec(self, name: str, path: Sequence[str] | None, target: object = None) -> ModuleSpec | None:
        if not name.startswith("ncmcmove."):
            return None
        if _path(name) in MOVED:
            is_package = any(old.startswith(f"{_path(name)}.") for old in MOVED)
            return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]
        if _path(name) in SPLIT and (spec := PathFinder.find_spec(name, path)) and spec.origin:
            spec.loader = _SplitLoader(name, spec.origin)
            return spec
        return None

    def create_module(self, spec: ModuleSpec) -> ModuleType:
        return _Forwarder(spec.name)

    def exec_module(self, module: ModuleType) -> None:
        import_module(_homes(module.__name__)[0])


def install() -> None:
    sys.meta_path.insert(0, _Finder())

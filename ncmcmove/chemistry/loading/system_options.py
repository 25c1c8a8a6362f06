"""The options that can load themselves."""

from ncmcmove.chemistry.loading.options import InputOptions
from ncmcmove.chemistry.model import Model


class SystemOptions(InputOptions):
    """The input files, and how to build an OpenMM System from them."""

    def load(self) -> Model:
        from ncmcmove.chemistry.loading.building import build_model  # which is slow to import

        return build_model(self)

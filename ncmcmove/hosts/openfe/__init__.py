"""OpenFE's relative binding protocol, with our moves in every window."""

from ncmcmove.core.errors import NCMCError

try:
    from openfe.protocols.openmm_rfe import HybridTopologySetupUnit as _  # noqa: F401
except ImportError as error:
    raise NCMCError(
        "This protocol needs OpenFE 1.9 or later, from conda-forge: the `openfe` on PyPI is another package. "
        f"ncmcmove's environment.yml makes an environment with it. ({error})"
    ) from error

from ncmcmove.hosts.openfe.protocol import NCMCRelativeProtocol, NCMCRelativeResult, NCMCRelativeSettings

__all__ = ["NCMCRelativeProtocol", "NCMCRelativeResult", "NCMCRelativeSettings"]

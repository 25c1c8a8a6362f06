"""The shadow work of a Val111 switch: the same paths with and without it, at several time steps."""

import common
import numpy as np

import ncmcmove as nm
from ncmcmove.core.context import read_frame
from ncmcmove.ncmc.binding import bind

SWITCHES = 200


def main() -> None:
    model, move = common.load("val111", common.parser(__doc__).parse_args().data)
    context, provider = common.md_context(model), common.provider(model, move, engine="local")
    context.getIntegrator().step(50)
    x, box = read_frame(context, periodic=True)
    for timestep, mass in ("1 fs", None), ("2 fs", None), ("3 fs", None), ("4 fs", "3 dalton"):
        works = []
        for counted in False, True:
            protocol = nm.Protocol(timestep=timestep, hydrogen_mass=mass, shadow_work=counted)
            switch = bind([move], provider.structure, protocol, nm.Freeze())[0].switch(provider.structure)
            engine = provider.repertoire.engines.choose(switch.alchemy, "CPU", {})[0]
            site = engine.site(switch.alchemy, switch.alchemy.chooser.fixed, x, box)
            works.append(
                [switch.run(site, x, box, 2.494, np.random.default_rng(k)).work for k in range(SWITCHES)]
            )
        shadow = np.diff(works, axis=0)[0]
        shadow = shadow[np.isfinite(shadow)]
        print(
            f"{timestep}, {len(site.mobile.atoms)} mobile atoms, {protocol.steps} steps: "
            f"mean {common.with_error(shadow)} kT, standard deviation {shadow.std():.2f} kT"
        )


if __name__ == "__main__":
    main()

"""From a model to populations in one call: settle, look, plan, seed, sample and judge."""

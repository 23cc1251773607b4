"""What a job calls each model. Needs no engine."""

GSIM_NAMES = {"gp": "NonErgodicGP", "mixed": "NonErgodicMixedEffects", "msgwr": "MultiSourceGWR"}

"""How long the first run takes, which compiles the kernels."""

from measure import header, options, retrain, row

options(__doc__, needs_shared=False)
header("wall s", "with an empty cache", "later")
runs = (retrain("run", "--example", "--out", "out", NUMBA_CACHE_DIR="cache") for _ in range(2))
row("`run --example`", *(f"{cost.wall:.1f}" for cost in runs))
row("`--help`", "", f"{min(retrain('--help').wall for _ in range(3)):.2f}")

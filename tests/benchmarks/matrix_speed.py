"""Extraction from kyoto's posteriors against extraction from its links, with the default settings."""

import pyarrow.parquet as pq

from measure import header, options, retrain, row, text, warm_up

folder = options(__doc__).shared / "corpora" / "kyoto"
warm_up()
retrain("realign", *text(folder), "-o", "links", "--posteriors", "matrix")
header("table", "1-best rules", "matrix rules", "1-best CPU s", "matrix CPU s", "ratio", "most GB")
for kind in (["phrases"], ["hiero"], ["ghkm", "--source", "trees", "--max-height", "3"]):
    costs, sizes = [], []
    for alignments in ("links", "matrix"):
        costs.append(retrain("extract", *kind, *text(folder), f"--{alignments}", alignments, "-o", "table.parquet"))
        sizes.append(f"{pq.read_metadata('table.parquet').num_rows:,}")
    most = max(cost.gigabytes for cost in costs)
    row(
        f"`{' '.join(kind)}`",
        *sizes,
        *(f"{c.cpu:.0f}" for c in costs),
        f"{costs[1].cpu / costs[0].cpu:.2f}",
        f"{most:.2f}",
    )

"""AER and node F1 of every aligner on every corpus, with the default settings."""

from measure import header, options, retrain, row, scores, text

shared = options(__doc__).shared
columns = {}
for name in ("hansards", "hansards-large", "news-zh", "kyoto"):
    folder, files = shared / "corpora" / name, {}
    for aligner in ("eflomal", "fast_align", "giza"):
        if (links := folder / f"links.{aligner}.txt.gz").exists():
            files[aligner] = links
    commands = {"`align`": ["align"], "`realign`": ["realign"]}
    for aligner in sorted(files.keys() - {"eflomal"}):
        for model in ("plain", "size", "guided"):
            commands[f"`{model}` from {aligner}"] = ["realign", "--links", files[aligner], "--model", model]
    for number, (system, command) in enumerate(commands.items()):
        files[system] = f"links{number}"
        retrain(*command, *text(folder), "-o", files[system])
    columns[name] = dict(zip(files, scores(folder, *files.values()), strict=True))

header("AER / node F1", *columns)
for system in columns["hansards"]:
    row(
        system,
        *("{aer:.1f} / {node_f1:.1f}".format(**each[system]) if system in each else "" for each in columns.values()),
    )

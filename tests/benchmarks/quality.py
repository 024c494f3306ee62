"""AER, node F1 and CPU time of every aligner on every corpus, and what each part of ours adds."""

from measure import (
    WITHOUT_RULE_MODEL,
    XLWA,
    ablated,
    english,
    header,
    lines,
    options,
    row,
    run_eflomal,
    scores,
    text,
    warm_up,
)

chosen = options(__doc__, parts=["aligners", "links", "ablations"], eflomal="the path of eflomal-align")
SMALL = [*XLWA, "hansards", "news-zh"]
WITHOUT_GOLD = ["multi30k-de", "tanaka-ja"]
ABLATIONS = {
    "`realign`": ({},),
    "without the views": ({}, "--views", 0),
    "without the rule model": (WITHOUT_RULE_MODEL,),
    "without attachment": ({"hmm.attachment_weight": 0.0},),
    "without growth": ({"hmm.growth_weight": 0.0},),
}


def aligners(folder):
    files = {path.name.split(".")[1]: path for path in sorted(folder.glob("links.*"))}
    costs = {}
    if chosen.eflomal:
        files["eflomal"], costs["eflomal"] = "eflomal", run_eflomal(chosen.eflomal, folder, "eflomal")
    jobs = {"`align`": ("align", *text(folder)), "`realign`": ("realign", *text(folder))}
    if folder.name in SMALL:
        jobs["`realign` on plain text"] = "realign", "--target", english(folder), *text(folder)[2:]
    for number, (system, job) in enumerate(jobs.items()):
        files[system], costs[system] = f"links{number}", ablated({}, *job, "-o", f"links{number}")
    all_costs[folder] = costs
    return files


def from_links(folder):
    files = {}
    for aligner, path in (("GIZA++", folder / "links.giza.txt.gz"), ("awesome-align", folder / "links.neural.txt")):
        files[aligner] = path
        for model in ("plain", "size", "guided") if aligner == "GIZA++" else ("guided",):
            files[f"`{model}` from {aligner}"] = links = f"links{len(files)}"
            ablated({}, "realign", *text(folder), "--links", path, "--partial-links", "--model", model, "-o", links)
    return files


def ablations(folder):
    for number, (parameters, *more) in enumerate(ABLATIONS.values()):
        ablated(parameters, "realign", *text(folder), *more, "-o", f"links{number}")
    return {title: f"links{number}" for number, title in enumerate(ABLATIONS)}


def table(names, make_links):
    columns = {}
    for folder in (chosen.shared / "corpora" / name for name in names):
        files = make_links(folder)
        if folder.name not in WITHOUT_GOLD:
            columns[folder.name] = dict(zip(files, scores(folder, *files.values()), strict=True))
    header("AER / node F1", *columns)
    for system in columns["hansards"]:
        row(
            system,
            *(
                "{aer:.1f} / {node_f1:.1f}".format(**each[system]) if system in each else ""
                for each in columns.values()
            ),
        )


warm_up()
all_costs = {}
if "aligners" in chosen.parts:
    table([*XLWA, "czenali-cs", "hansards", "hansards-large", "news-zh", "kyoto", *WITHOUT_GOLD], aligners)
    header("corpus", "pairs", "eflomal's CPU s", "`align`: CPU s (share)", "`realign`: CPU s (share)", "`realign`: GB")
    for folder, costs in all_costs.items():
        peer = costs["eflomal"].cpu if chosen.eflomal else None
        ours = (
            f"{costs[job].cpu:.1f}" + (f" ({costs[job].cpu / peer:.2f})" if peer else "")
            for job in ("`align`", "`realign`")
        )
        pairs = sum(1 for _ in lines(folder / "strings.txt.gz"))
        row(
            folder.name,
            f"{pairs:,}",
            f"{peer:.1f}" if peer else "skipped",
            *ours,
            f"{costs['`realign`'].gigabytes:.2f}",
        )
if "links" in chosen.parts:
    table(["hansards", "news-zh"], from_links)
if "ablations" in chosen.parts:
    table(SMALL, ablations)

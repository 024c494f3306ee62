"""AER and node F1 of every aligner on every corpus, and what each part of ours adds."""

from measure import WITHOUT_RULE_MODEL, XLWA, ablated, header, leaves, lines, options, row, scores, text, write

chosen = options(__doc__, parts=["aligners", "ablations"])
SMALL = ["hansards", "news-zh", *XLWA]
ABLATIONS = {
    "without spelling": {"hmm.similar_bonus": 0.0},
    "without a second kind of stem": {"hmm.extra_stem_letters": 0},
    "without attachment": {"hmm.attachment_weight": 0.0},
    "without growth": {"hmm.growth_weight": 0.0},
}


def measured(name):
    folder, files, jobs = chosen.shared / "corpora" / name, {}, {}
    if "aligners" in chosen.parts:
        for path in sorted(folder.glob("links.*")):
            files[path.name.split(".")[1]] = path
        jobs["`align`"] = {}, "align", *text(folder)
        if name in SMALL:
            plain = folder / "english.txt.gz" if name in XLWA else write("e", map(leaves, lines(text(folder)[1])))
            jobs["`realign` on plain text"] = {}, "realign", "--target", plain, *text(folder)[2:]
    jobs["`realign`"] = {}, "realign", *text(folder)
    for aligner in sorted(files.keys() - {"eflomal"}) if name in SMALL else ():
        for model in ("guided",) if aligner == "neural" else ("plain", "size", "guided"):
            given = "--links", files[aligner], "--partial-links", "--model", model
            jobs[f"`{model}` from {aligner}"] = {}, "realign", *text(folder), *given
    if "ablations" in chosen.parts and name != "hansards-large":
        for title, constants in {
            "without the rule model": WITHOUT_RULE_MODEL,
            **(ABLATIONS if name in SMALL else {}),
        }.items():
            jobs[title] = constants, "realign", *text(folder)
    for number, (system, job) in enumerate(jobs.items()):
        files[system] = f"links{number}"
        ablated(*job, "-o", files[system])
    return dict(zip(files, scores(folder, *files.values()), strict=True))


columns = {name: measured(name) for name in ("hansards", "hansards-large", "news-zh", "kyoto", *XLWA)}
header("AER / node F1", *columns)
for system in columns["hansards"]:
    cells = ("{aer:.1f} / {node_f1:.1f}".format(**each[system]) if system in each else "" for each in columns.values())
    row(system, *cells)

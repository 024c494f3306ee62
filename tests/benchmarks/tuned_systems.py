"""BLEU of retrain's system and of eflomal with Travatar's own training, each tuned three times by Travatar's script.

Both have the same tuning lines, 5-gram language model and beam. The ablation is of the German system.
"""

import re
import statistics
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import islice
from pathlib import Path

from bleu import PARSED, bleu_of, eflomal_with_travatar, parsed_task
from measure import WITHOUT_RULE_MODEL, ablated, header, lines, options, retrain, row, timed

chosen = options(
    __doc__,
    parts=["travatar", "retrain", "ablation"],
    travatar="a folder with `travatar` and KenLM's `lmplz` and `build_binary`",
    training="Travatar's built source tree",
    eflomal="the program eflomal-align",
)
if not (chosen.travatar and chosen.training and chosen.eflomal):
    print("skipped: give --travatar, --training and --eflomal")
    sys.exit()
if chosen.pairs:
    sys.exit("BLEU needs the whole corpora; leave out --pairs")
RUNS, SEEDS = 3, range(1, 19)
BEAM = "-pop_limit 200"


@cache
def task_of(language):
    return parsed_task(chosen.shared, language, chosen.travatar, order=5)


def ours(task, name, *words, parameters=None):
    """Return the folder of the configuration, and the folder that prepares its input."""
    folder = task.folder / name
    ablated(parameters or {}, "run", *task.corpus, *words, "--decoder", "travatar", "--lm", task.lm, "--out", folder)
    return folder, folder


def theirs(task):
    return eflomal_with_travatar(chosen.eflomal, chosen.training, task)[:2]


def tuned_score(task, configuration, work, seed):
    """Return the test BLEU after MERT, or None if it lost the language model, as docs/decoding.md describes.

    Its restarts and iterations are fewer than the script's own, which take hours.
    """
    given = {"travatar-dir": chosen.training, "travatar-config": configuration, "working-dir": work / f"mert-{seed}"}
    given |= {"src": work / "tune", "ref": task.folder / "tune.strings", "nbest": 100, "max-iters": 8}
    given |= {"decoder-options": BEAM, "tune-options": f"-restarts 3 -rand_seed {seed}"}
    script = chosen.training / "script/mert/mert-travatar.pl"
    timed("perl", script, "-no-filter-rt", *(f"-{name}={value}" for name, value in given.items()))
    tuned, output = work / f"mert-{seed}/travatar.ini", work / f"output-{seed}"
    if not all(re.search(r"\blm=", path.read_text()) for path in tuned.parent.glob("run*.weights")):
        return None
    decoder = chosen.travatar / "travatar", "-config_file", tuned, *BEAM.split()
    timed("sh", "-c", f'exec "$@" < {work}/test > {output}', "-", *decoder)
    return bleu_of(list(lines(output)), task.references)


def tuned_scores(task, model, folder):
    """Return the mean and the range. The script would filter the table anew for each seed, so it is done once here."""
    (work := Path(f"{folder}-tuning")).mkdir()
    for part in ("tune", "test"):
        retrain("prepare", folder, task.folder / f"{part}.trees", "-o", work / part)
    (work / "both").write_bytes((work / "tune").read_bytes() + (work / "test").read_bytes())
    scripts = chosen.training / "script/train"
    rule_filter = f"{sys.executable} {scripts}/filter-rule-table.py {work}/both"
    timed("perl", scripts / "filter-model.pl", model / "travatar.ini", work / "start.ini", work / "rules", rule_filter)
    scores, seeds = [], iter(SEEDS)
    with ThreadPoolExecutor(RUNS) as pool:
        while tried := list(islice(seeds, RUNS - len(scores))):
            scores += filter(None, pool.map(partial(tuned_score, task, work / "start.ini", work), tried))
    if len(scores) < RUNS:
        sys.exit(f"{folder}: only {len(scores)} of {len(SEEDS)} tunings kept the language model")
    return f"{statistics.mean(scores):.2f} ({min(scores):.2f} to {max(scores):.2f})"


SYSTEMS = {"travatar": theirs, "retrain": partial(ours, name="retrain")}
for name in filter(chosen.parts.__contains__, SYSTEMS):
    header(f"{name}, tuned", "mean BLEU (range)")
    for language in PARSED:
        row(language, tuned_scores(task_of(language), *SYSTEMS[name](task_of(language))))

if "ablation" in chosen.parts:
    german = task_of("German")
    header("German, tuned", "mean BLEU (range)")
    row("without the forests' EM", tuned_scores(german, *ours(german, "no-em", parameters=WITHOUT_RULE_MODEL)))
    row("without the matrix", tuned_scores(german, *ours(german, "no-matrix", "--from-links")))
    row("without re-structuring", tuned_scores(german, *ours(german, "flat", "--restructure", "none")))

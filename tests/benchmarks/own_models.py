"""The models of `examples/models` beside `plain` and `size`, their ideas inside `guided`, and a user's loop."""

import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import optimize, sparse, special

import retrain as api
from measure import XLWA, header, lines, options, retrain, row, scores, timed, trees, warm_up, write
from retrain.core.inference import inside_outside
from retrain.core.rules import sizes_of
from retrain.data.tokens import is_variable, is_word
from retrain.models.guided import equations

EXAMPLES = Path(__file__).resolve().parents[2] / "examples" / "models"
sys.path.insert(0, str(EXAMPLES))
chosen = options(__doc__, ("models", "guided", "speed"))
corpora = chosen.shared / "corpora"
warm_up()


def each_model(corpus):
    """Yield the name of each, and its model after ten iterations."""
    for name in ("plain", "size"):
        api.realign_corpus(corpus, api.Outputs("links", model="model"), api.Training(model=name, iterations=10))
        yield name, api.Model.load("model")
    forests = api.derivation_forests(corpus)
    for name in ("sparse_prior", "leave_one_out", "log_linear"):
        yield name, forests.train(__import__(name).m_step(forests))


def models():
    header("corpus", "GIZA++'s", "model", "AER", "node F1", "mean size", "held-out log likelihood for each word")
    for folder in (corpora / "hansards", corpora / "news-zh"):
        giza = (folder / "giza" / f"{way}.A3.finalNBEST.gz" for way in ("tree2string", "string2tree"))
        retrain("matrix", "--giza", *giza, "--as-nbest", "-o", "all")
        strings, parses, best = (list(lines(folder / f"{name}.txt.gz")) for name in ("strings", "trees", "links.giza"))
        kept = len(strings) * 9 // 10
        sides = {"strings": write("strings", strings[:kept]), "trees": write("trees", parses[:kept])}
        ten = write("ten", (line for line in lines("all") if int(line.split()[0]) < kept))
        words = sum(
            len(string.split()) + len(tree.split(") "))
            for string, tree in zip(strings[kept:], parses[kept:], strict=True)
        )
        for source, links in (("best", {"links": write("best", best[:kept])}), ("ten best", {"nbest": ten})):
            for name, model in each_model(corpus := api.Corpus(**sides, **links)):
                api.realign_corpus(corpus, "links", model=model)
                gold = list(lines(folder / "gold.txt"))[:kept]
                found = api.evaluate("links", write("gold", gold), "trees")
                held_out = api.held_out_likelihood(model, strings[kept:], parses[kept:], best[kept:]) / words
                size = model.history["mean_size"][-1].as_py()
                row(
                    folder.name,
                    source,
                    name,
                    f"{found.aer:.1f}",
                    f"{found.node_f1:.1f}",
                    f"{size:.2f}",
                    f"{held_out:.3f}",
                )


def sparse_prior(count, log_base, root_count, concentration):
    return np.logaddexp(special.digamma(count + 1e-3), log_base + np.log(concentration)) - special.digamma(
        root_count + concentration
    )


def discounted(count, *rest, usual=equations.log_probability):
    """`guided` leaves each pair's own counts out already."""
    return usual(np.maximum(count - 0.75, 0), *rest)


def log_linear(shard, *rest, usual=equations.guided_forests):
    """The base measure gets a factor for each rule's features, which is fitted to the counts of the shard's samples."""
    sample = usual(shard, *rest)
    guided, tokens = sample.guided, sample.tokens(shard)
    counts = guided.forests.per_rule(inside_outside(guided.forests, guided.log_share.astype(float))[1])
    sizes, words, variables = (
        np.minimum(each, 9)
        for each in (sizes_of(tokens), tokens.sums(is_word(tokens.values)), tokens.sums(is_variable(tokens.values)))
    )
    templates = guided.roots * 10 + sizes, words * 10 + variables
    features = sparse.hstack(
        [
            sparse.csr_array((np.ones(len(each)), (np.arange(len(each)), np.unique(each, return_inverse=True)[1])))
            for each in templates
        ],
        "csr",
    )
    totals = np.bincount(guided.roots, counts)[guided.roots]

    def log_p(theta):
        scores = guided.log_base + features @ theta
        return scores - np.log(np.bincount(guided.roots, np.exp(scores))[guided.roots] + 1e-300)

    def loss(theta):
        found = log_p(theta)
        return theta @ theta - counts @ found, 2 * theta - features.T @ (counts - np.exp(found) * totals)

    best = optimize.minimize(loss, np.zeros(features.shape[1]), jac=True, method="L-BFGS-B", options={"maxiter": 50})
    return sample._replace(guided=guided._replace(log_base=log_p(best.x).astype(np.float32)))


def guided():
    ideas = {
        "as it is": {"log_probability": equations.log_probability},
        "a sparse prior": {"log_probability": sparse_prior},
        "a discount": {"log_probability": discounted},
        "log-linear": {"guided_forests": log_linear},
    }
    header("AER / node F1 of `guided`", *ideas)
    found = []
    for name in (*XLWA, "czenali-cs", "hansards", "news-zh", "kyoto"):
        corpus = api.Corpus(trees=trees(corpora / name), strings=corpora / name / "strings.txt.gz")
        for number, changed in enumerate(ideas.values()):
            for path in Path(name, "retrain-steps").glob("*"):
                if path.name.startswith(("iteration", "links", "forests")):
                    path.unlink()
            with patch.multiple(equations, **changed):
                api.realign_corpus(corpus, f"{number}.txt", resources=api.Resources(work_dir=name))
        found.append(
            [
                (each["aer"], each["node_f1"])
                for each in scores(corpora / name, *(f"{n}.txt" for n in range(len(ideas))))
            ]
        )
        row(name, *(f"{aer:.1f} / {f1:.1f}" for aer, f1 in found[-1]))
    row("mean", *(f"{aer:.2f} / {f1:.2f}" for aer, f1 in np.mean(found, 0)))


LOOP = """
import sys, retrain
forests = retrain.derivation_forests(*sys.argv[1:])
log_weights = forests.normalize(forests.rules["bootstrap"])
for _ in range(10):
    log_weights = forests.normalize(forests.expect(log_weights)[0])
forests.links(log_weights)
"""


def speed():
    header("ten iterations of plain EM, and the links", "`realign`: CPU s", "a user's loop: CPU s", "ratio", "its GB")
    for name, aligner in (("news-zh", "giza"), ("kyoto", "eflomal")):
        strings, parses, links = (
            corpora / name / f"{each}.txt.gz" for each in ("strings", "trees", f"links.{aligner}")
        )
        job = (
            "realign",
            "--strings",
            strings,
            "--trees",
            parses,
            "--links",
            links,
            "--model",
            "plain",
            "--iterations",
            10,
        )
        runs = [
            (retrain(*job), timed(sys.executable, "-c", LOOP, strings, parses, links, OPENBLAS_NUM_THREADS="1"))
            for _ in "12"
        ]
        built_in, own = map(min, zip(*runs, strict=True))
        row(name, f"{built_in.cpu:.1f}", f"{own.cpu:.1f}", f"{own.cpu / built_in.cpu:.2f}", f"{own.gigabytes:.2f}")


for part in chosen.parts:
    globals()[part]()

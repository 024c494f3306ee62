"""What a pretrained encoder gains and costs, beside SimAlign and awesome-align."""

import json
import logging
from pathlib import Path
from random import Random
from statistics import mean

import numpy as np

from measure import XLWA, english, header, lines, options, reporting_lines, retrain, row, text, timed, warm_up, write
from retrain import Aligner, evaluate
from retrain.models.components.encoder.equations import PoolingConstants, own_posteriors
from retrain.pretrained.reference import open_encoder, refer_to
from retrain.pretrained.settings import KNOWN

chosen = options(
    __doc__,
    parts=["quality", "xlwa", "small", "encoders", "scores", "peers", "cost", "vectors"],
    peers="the bin folder of an environment with PyTorch, transformers, simalign and awesome-align",
    mbert="a folder with mBERT as pytorch_model.bin, which awesome-align needs",
)
corpora = chosen.shared / "corpora"
LANGUAGES = [*XLWA, "czenali-cs", "hansards", "news-zh", "kyoto"]
MINILM = "--encoder", "minilm"
ONE_THREAD = {"OMP_NUM_THREADS": "1"}
"""PyTorch's further threads add more CPU time than they save."""
BATCH = 32


def pairs_of(name):
    return list(zip(lines(corpora / name / "strings.txt.gz"), lines(english(corpora / name)), strict=True))


def reported(name):
    """Return the pairs of a corpus's reporting lines, and their gold."""
    kept = [(pair, gold) for pair, gold in zip(pairs_of(name), reporting_lines(corpora / name), strict=False) if gold]
    return zip(*kept, strict=True)


def aer(name, *words):
    """Run a command, and return the AER of its links and its cost."""
    cost = retrain(*words, "-o", "links")
    return evaluate("links", reporting_lines(corpora / name)).aer, cost


def figures(title, values):
    row(title, *(f"{value:.1f}" for value in values))


def permuted(sentences):
    """Swap the letters among themselves. The statistics stay, and no encoder knows the language."""
    letters = sorted({each for each in "".join(sentences).lower() if each.isalpha() and len(each.upper()) == 1})
    before, after = "".join(letters), "".join(Random(0).sample(letters, len(letters)))
    return [line.translate(str.maketrans(before + before.upper(), after + after.upper())) for line in sentences]


def quality():
    header("corpus", "AER of `realign --encoder minilm`", "CPU ms a pair", "GB")
    for name in LANGUAGES:
        error, cost = aer(name, "realign", *text(corpora / name), *MINILM)
        row(name, f"{error:.1f}", f"{1000 * cost.cpu / len(list(lines('links'))):.1f}", f"{cost.gigabytes:.2f}")


def xlwa():
    columns = {}
    for name in XLWA:
        folder = corpora / name
        gold = write("gold", list(lines(folder / "gold.txt"))[:100])
        strange = *text(folder)[:3], write("strange", permuted(list(lines(folder / "strings.txt.gz"))))
        jobs = {
            "`align --encoder minilm`": ("align", *text(folder), *MINILM),
            "`realign --encoder minilm`, with 100 gold lines": (
                "realign",
                *text(folder),
                *MINILM,
                "--train-gold",
                gold,
            ),
            "`realign`, letters permuted": ("realign", *strange),
            "the same with `--encoder minilm`": ("realign", *strange, *MINILM),
        }
        for title, job in jobs.items():
            columns.setdefault(title, []).append(aer(name, *job)[0])
    header("AER", *XLWA, "mean")
    for title, errors in columns.items():
        figures(title, [*errors, mean(errors)])


def alone(pairs):
    """Yield the links of the encoder's own posteriors, with each side's mean taken from all the pairs."""
    encoder = open_encoder(refer_to("minilm"), may_download=True)
    sides = []
    for side in zip(*pairs, strict=True):
        vectors = [encoder.word_vectors(line.split()).astype(float) for line in side]
        centre = np.concatenate(vectors).mean(0)
        sides.append([(own - centre) / np.linalg.norm(own - centre, axis=1, keepdims=True) for own in vectors])
    for source, target in zip(*sides, strict=True):
        yield np.argwhere(own_posteriors(source @ target.T, PoolingConstants()) >= 0.45).tolist()


def in_parts(pairs, size, encoder):
    for first in range(0, len(pairs), size):
        sides = [[line.split() for line in side] for side in zip(*pairs[first : first + size], strict=True)]
        yield from (pair.links for pair in Aligner(encoder=encoder).fit(*sides).align(*sides))


def small():
    header("AER in corpora of 1 / 10 / 100 pairs", "the encoder alone", "with it", "permuted, without it", "with it")
    for name in XLWA:
        pairs, gold = (each[: chosen.pairs and 10] for each in reported(name))
        sources, targets = zip(*pairs, strict=True)
        strange = list(zip(permuted(sources), targets, strict=True))
        cells = (
            " / ".join(f"{evaluate(list(in_parts(own, size, encoder)), gold).aer:.1f}" for size in (1, 10, 100))
            for own, encoder in ((pairs, "minilm"), (strange, None), (strange, "minilm"))
        )
        row(name, f"{evaluate(list(alone(pairs)), gold).aer:.1f}", *cells)


def encoders():
    header("AER of `realign`", *XLWA, "mean", "CPU ms a pair", "GB")
    for names in ["minilm"], ["mbert"], ["xlm-r"], ["minilm", "xlm-r"]:
        given = [word for name in names for word in ("--encoder", name)]
        errors, costs = zip(*(aer(name, "realign", *text(corpora / name), *given) for name in XLWA), strict=True)
        each = 1000 * mean(cost.cpu for cost in costs) / len(list(lines("links")))
        cells = (f"{value:.1f}" for value in (*errors, mean(errors), each, max(cost.gigabytes for cost in costs)))
        row(" and ".join(f"`{name}`" for name in names), *cells)


def scores():
    header("AUC against half-translated lines", *XLWA)
    for size in (100, None):
        for encoder in (None, "minilm"):
            areas = []
            for name in XLWA:
                pairs = [[line.split() for line in pair] for pair in pairs_of(name)]
                held_out = len(reporting_lines(corpora / name)) // (2 if chosen.pairs else 1)
                aligner = Aligner(encoder=encoder).fit(*zip(*pairs[held_out:][:size], strict=True))
                sources, targets = zip(*pairs[100:held_out], strict=True)
                halves = [target[: (len(target) + 1) // 2] for target in targets]
                good, bad = ([pair.score for pair in aligner.align(sources, each)] for each in (targets, halves))
                areas.append(mean((a > b) + (a == b) / 2 for a in good for b in bad))
            title = f"trained on {size or 'all the other'} pairs, {'with' if encoder else 'without'} `minilm`"
            row(title, *(f"{area:.3f}" for area in areas))


def run_peer(name, pairs):
    """Write a peer's links to `peer-output`, and return its cost."""
    write("peer-input", map(" ||| ".join, pairs))
    if name == "SimAlign":
        script = Path(__file__).with_name("neural_peers.py")
        return timed(chosen.peers / "python", script, "simalign", KNOWN["mbert"].name, **ONE_THREAD)
    files = "--model_name_or_path", chosen.mbert, "--data_file", "peer-input", "--output_file", "peer-output"
    return timed(chosen.peers / "awesome-align", *files, "--batch_size", BATCH, "--num_workers", 0, **ONE_THREAD)


def peers():
    header("AER, on mBERT", *LANGUAGES)
    own, golds = zip(*map(reported, LANGUAGES), strict=True)
    for name in ("awesome-align", "SimAlign"):
        run_peer(name, [pair for pairs in own for pair in pairs])
        links = lines("peer-output")
        figures(name, (evaluate([next(links) for _ in gold], gold).aer for gold in golds))


def cost():
    """The peers get every twentieth batch. Their time, less that of starting, is scaled by the number of words."""
    pairs = pairs_of("czenali-cs")
    some = [pair for number, pair in enumerate(pairs) if number // BATCH % 20 == 0]
    scale = sum(len(" ".join(pair).split()) for pair in pairs) / sum(len(" ".join(pair).split()) for pair in some)
    jobs = {"`realign`": (), "`realign --encoder minilm`": MINILM}
    costs = {
        title: retrain("realign", *text(corpora / "czenali-cs"), *more, "-o", "links") for title, more in jobs.items()
    }
    for name in ("SimAlign", "awesome-align"):
        start, part = run_peer(name, pairs[:1]), run_peer(name, some)
        costs[name] = part._replace(cpu=start.cpu + (part.cpu - start.cpu) * scale)
    header("czenali-cs", "CPU ms a pair", "awesome-align takes so many times as long", "GB")
    for title, (cpu, _, gigabytes) in costs.items():
        figures(title, (1000 * cpu / len(pairs), costs["awesome-align"].cpu / cpu, gigabytes))


def vectors():
    header("cosine with the vectors of `transformers`", "mean", "least")
    sentences = [line for name in LANGUAGES for pair in pairs_of(name)[:5] for line in pair]
    write("peer-input", sentences)
    for short, (name, layer, _) in KNOWN.items():
        timed(chosen.peers / "python", Path(__file__).with_name("neural_peers.py"), "vectors", name, layer)
        theirs = np.concatenate(list(map(json.loads, lines("peer-output"))))
        encoder = open_encoder(refer_to(short), may_download=True)
        pieces = ([piece for word in line.split() for piece in encoder.cutter.cut(word)[0]] for line in sentences)
        ours = np.concatenate(list(map(encoder.piece_vectors, pieces)))
        cosines = (ours * theirs).sum(1) / np.linalg.norm(ours, axis=1) / np.linalg.norm(theirs, axis=1)
        row(f"`{short}`", f"{cosines.mean():.3f}", f"{cosines.min():.3f}")


logging.disable(logging.WARNING)
warm_up()
for part in (quality, xlwa, small, encoders, scores, peers, cost, vectors):
    if part.__name__ in chosen.parts and part in (peers, cost, vectors) and not (chosen.peers and chosen.mbert):
        print(f"\n{part.__name__}: skipped; give --peers and --mbert")
    elif part.__name__ in chosen.parts:
        part()

"""Wrong pairs cannot vouch for themselves, and a corpus that is not parallel gets a warning."""

import re
from random import Random

import numpy as np
import pytest

from retrain.models.sources.hmm.parallelism import doubtful_stretches
from support import files, invented_pairs, output, read, retrain, write


def shuffled(pairs, share, copies):
    """Return the pairs, of which this share has another's target and stands so many times, and which are wrong."""
    chosen = Random(0).sample(range(len(pairs)), round(share * len(pairs)))
    wrong = [(pairs[own][0], pairs[other][1]) for own, other in zip(chosen, np.roll(chosen, 1), strict=True)]
    right = [pair for number, pair in enumerate(pairs) if number not in set(chosen)]
    return right + wrong * copies, np.arange(len(right) + len(wrong) * copies) >= len(right)


def check_scores(pairs, share, copies):
    noisy, is_wrong = shuffled(pairs, share, copies)
    retrain("align", bitext=write("bitext", map(" ||| ".join, noisy)), scores="scores", save_model="model")
    scores = np.array(read("scores"), float)
    assert np.mean(scores[is_wrong] < 0) >= 0.95
    assert share == 1 or np.mean(scores[~is_wrong] > 0) >= 0.9


@pytest.mark.parametrize(("share", "copies"), [(0.1, 1), (0.1, 5), (1, 1), (1, 2)])
def test_wrong_pairs_score_below_zero(share, copies):
    check_scores(invented_pairs(300), share, copies)
    retrain("align", bitext="bitext", load_model="model", scores="again", stream=True)
    assert np.array(read("again"), float) == pytest.approx(np.array(read("scores"), float), abs=2e-3)


@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_on_real_text(shared, share, copies):
    sides = (read(shared / "corpora" / "xlwa-it" / f"{name}.txt.gz") for name in ("strings", "english"))
    check_scores(list(zip(*sides, strict=True)), share, copies)


@pytest.mark.parametrize("command", [["align"], ["realign"], ["realign", "--model", "size"], ["run", "--out", "out"]])
def test_every_training_command_says_where_the_sides_drift_apart(command):
    sources, targets = map(list, zip(*invented_pairs(500), strict=True))

    def messages(targets):
        trees = [f"(S {' '.join(f'(W {word})' for word in line.split())})" for line in targets]
        sides = files(strings=sources, trees=trees)
        links = files(links=output("align", **sides)) if "size" in command else {}
        return retrain(*command, **sides, **links).stderr

    assert "parallel" not in messages(targets)
    warning = messages(targets[:300] + targets[301:400] + targets[300:301] + targets[400:])
    (stretch,) = re.findall(r"strings.txt: .* parallel from near line (\d+) to near line (\d+)", warning)
    assert list(map(int, stretch)) == pytest.approx([301, 400], abs=10)


def test_stretches_are_the_best_sums():
    assert doubtful_stretches(np.array([False] * 9 + [True] * 24 + [False] * 9)) == []
    is_wrong = np.array([False] * 5 + [True] * 20 + [False] + [True] * 20 + [False] * 30 + [True] * 25)
    assert doubtful_stretches(is_wrong) == [(5, 45), (76, 100)]
    assert doubtful_stretches(np.arange(3000) % 3 > 0) == []

"""Wrong pairs cannot vouch for themselves, and a corpus that is not parallel is refused."""

import re
from random import Random

import numpy as np
import pytest

from support import files, invented_pairs, read, retrain, write


def shuffled(pairs, share, copies):
    """Return the pairs, of which this share has another's target and stands so many times, and which are wrong."""
    chosen = Random(0).sample(range(len(pairs)), round(share * len(pairs)))
    wrong = [(pairs[own][0], pairs[other][1]) for own, other in zip(chosen, np.roll(chosen, 1), strict=True)]
    right = [pair for number, pair in enumerate(pairs) if number not in set(chosen)]
    # In the order in which they were chosen, they would be a shift by one line.
    Random(1).shuffle(wrong)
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


@pytest.mark.slow
@pytest.mark.parametrize("copies", [1, 2])
@pytest.mark.parametrize("share", [0.1, 0.5, 1])
def test_on_real_text(shared, share, copies):
    sides = (read(shared / "corpora" / "xlwa-it" / f"{name}.txt.gz") for name in ("strings", "english"))
    check_scores(list(zip(*sides, strict=True)), share, copies)


@pytest.mark.parametrize("command", [["align"], ["realign"], ["realign", "--model", "size"], ["run", "--out", "out"]])
def test_every_training_command_refuses_a_stretch_of_unrelated_pairs(command):
    sources, targets = map(list, zip(*invented_pairs(500), strict=True))

    def run(targets, status):
        trees = [f"(S {' '.join(f'(W {word})' for word in line.split())})" for line in targets]
        diagonals = (
            " ".join(f"{n}-{n}" for n in range(min(a.count(" "), b.count(" ")) + 1))
            for a, b in zip(sources, targets, strict=True)
        )
        return retrain(
            *command,
            **files(strings=sources, trees=trees, **{"links": diagonals} if "size" in command else {}),
            status=status,
        ).stderr

    assert "warning" not in run(targets, 0)
    message = run(targets[:300] + targets[300:400][::-1] + targets[400:], 1)
    (stretch,) = re.findall(r"strings.txt: .* from near line (\d+) to at least line (\d+)", message)
    assert list(map(int, stretch)) == pytest.approx([301, 400], abs=10)

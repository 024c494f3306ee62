"""The bootstrap aligner."""

import math
from collections import Counter

import numpy as np
import pytest
from nltk import Tree

import oracles
import retrain as api
from retrain.base.compiled import kernel
from retrain.base.packing import pack
from retrain.base.tally import lookup, tally
from retrain.corpus.vocabulary import RESERVED
from retrain.models.hmm import chain as hmm
from retrain.models.hmm.forms import letters_of
from retrain.models.hmm.lexicon import PairCounts, look_up, make_lexicon, spread
from retrain.models.hmm.preorder import count_swaps, preorder
from retrain.models.hmm.second_look import count_habits, look_again
from retrain.models.hmm.settings import HmmConstants
from retrain.models.hmm.spelling import spell
from support import (
    TEXT,
    example,
    files,
    output,
    parse_links,
    parse_matrix,
    read,
    read_shard,
    write,
)


@pytest.mark.parametrize(("words", "states"), [(4, 5), (3, 31), (2, 3)])
def test_forward_backward_equals_the_sum_over_paths(words, states):
    random = np.random.default_rng(words)
    emission, null = random.uniform(0.1, 2, (words, states)).astype("f"), random.uniform(0.1, 1, words).astype("f")
    emission[:, 0] = 0
    jumps = random.uniform(0.1, 2, (2, 3, hmm.KINDS)).astype("f")
    state_class, word_class = (random.integers(3, size=size, dtype=np.int32) for size in (states, words))

    def kind(source, target):
        near = target - source + hmm.BACK
        return hmm.FAR_BACK if near < 0 else hmm.FAR_ON if near >= hmm.NEAR else near

    def transition(word, source, target):
        factors = jumps[hmm.FROM, state_class[source]] * jumps[hmm.TO, word_class[word]]
        kinds = Counter(kind(source, each) for each in range(1, states))
        share = factors[kind(source, target)] / kinds[kind(source, target)]
        return 0.75 * share / sum(factors[each] for each in kinds)

    expected, counts = (
        oracles.hmm_posteriors(emission.tolist(), null.tolist(), transition),
        np.zeros((2, 3, hmm.KINDS, 2)),
    )
    posterior = hmm.forward_backward(
        hmm.Chain(emission, null, 0 * null, state_class, word_class, np.float32(0.75)), jumps, counts
    )
    assert posterior == pytest.approx(np.array(expected), abs=1e-5)
    assert counts[..., hmm.SEEN].sum() == pytest.approx(counts[..., hmm.EXPECTED].sum(), rel=1e-4)


@kernel
def _look_up(lexicon, sides, counts, place):
    look_up(lexicon, sides, counts, place)
    spread(counts)


def test_the_lexicon_gives_each_cell_the_count_of_its_words_and_of_its_stems():
    random, stems = np.random.default_rng(0), np.arange(12, dtype=np.int32) // 3
    table = random.uniform(size=(12, 12)) * (random.uniform(size=(12, 12)) < 0.5)
    word, leaf = np.nonzero(table)
    symbols = np.arange(1, 12)
    frequencies = tally(np.append(pack(symbols, 0), symbols), random.integers(1, 9, 22))
    lexicon = make_lexicon(
        tally(pack(word, leaf), table[word, leaf]),
        frequencies,
        stems.astype(np.int32),
        spell([""] * 12),
        HmmConstants(),
    )
    words, leaves = random.integers(1, 12, (2, 15), dtype=np.int32)
    counts = PairCounts(
        np.zeros((2, 15, 15), "f"),
        np.zeros((2, 2, 15), "f"),
        np.zeros((2, 2, 15), "i"),
        np.zeros((2, 15), "f"),
        np.zeros((15, 15), "f"),
    )
    _look_up(lexicon, (words, leaves), counts, np.zeros((2, 12), np.int16))
    assert counts.joint[0] == pytest.approx(table[np.ix_(words, leaves)])
    assert counts.joint[1] == pytest.approx(table.reshape(4, 3, 4, 3).sum((1, 3))[np.ix_(stems[words], stems[leaves])])


def test_preordering_learns_a_verb_final_order():
    tree = "(S (N he) (VP (V saw) (NP (D the) (N cat))))"
    shard = read_shard([tree] * 20, ["he the cat saw"] * 20, ["0-0 1-2 2-3 3-1"] * 20)
    swaps = count_swaps(shard.parses.trees, shard.leaves.start, shard.alignments.mean(), HmmConstants())
    assert preorder(shard.parses.trees, lookup(swaps), HmmConstants())[:8].tolist() == [0, 2, 3, 1, 4, 6, 7, 5]


def test_plain_text_aligns_as_its_trees_do():
    leaves = [" ".join(Tree.fromstring(tree).leaves()) for tree in example("trees")]
    bitext = write("bitext", map("{} ||| {}".format, example("strings"), leaves))
    links = output("align", *TEXT, posteriors="matrix")
    assert output("align", **files(trees=leaves, strings=example("strings"))) == links == output("align", bitext=bitext)
    assert list(map(str, api.align_words(leaves, example("strings")))) == links
    assert [{link for link, p in parse_matrix(line).items() if p >= 0.5} for line in read("matrix")] == list(
        map(parse_links, links)
    )
    assert api.evaluate(links, example("gold")).aer < 15


def test_words_that_are_spelled_alike_are_linked_across_scripts():
    names = [("Берлин", "Berlin"), ("телефон", "telephone"), ("Αθήνα", "Athina"), ("さむらい", "samurai")]
    filler = [("u v", "a b"), ("u w", "a c")] * 5
    pairs = [
        (f"u {first} {second}", f"a {english} {other}") for (first, other), (second, english) in (names[:2], names[2:])
    ]
    found = api.align_words(*zip(*((leaves, string) for string, leaves in pairs + filler), strict=True))
    assert [str(pair) for pair in found[:2]] == ["0-0 1-2 2-1"] * 2


def test_the_second_look_follows_its_equations():
    """The article stands unlinked before the words whose partners end in -en, and て follows よ half of the time."""
    trees = ["(S (P the) (P cat))"] * 20 + ["(S (P cat) (P cat))"] * 20 + ["(S (P cat))"] * 10
    strings = ["katten"] * 20 + ["katter hundar"] * 20 + ["よ て", "よ x"] * 5
    shard = read_shard(trees, strings, ["0-1"] * 20 + ["0-0 1-1"] * 20 + ["0-0"] * 10)
    letters = letters_of([*RESERVED, "katten", "katter", "hundar", "よ", "て", "x", "S", "P", "the", "cat"])
    first = shard.alignments.mean()
    found = look_again(
        shard, first, count_habits(shard, first, letters), 0, letters, HmmConstants(attachment=1.0, fragment=1.0)
    )
    usual = 20 / 70
    with_ending = (19 + 10 * usual) / (20 + 10)
    assert found.at(0) == pytest.approx({(0, 0): 1 - usual / with_ending, (0, 1): 1})
    assert found.at(40) == pytest.approx({(0, 0): 1, (1, 0): math.sqrt(4 / 11)}) and found.at(41) == {(0, 0): 1}


def test_a_counter_joins_its_number_and_a_doubtful_link_grows_beside_a_sure_one():
    trees, strings = ["(S (P in) (P 1367))"] * 3, ["1367 年 に", "1367 年", "a b"]
    shard = read_shard(trees, strings, ["0-1 1-0", "0-1 1-0", "0-0:0.9 1-0:0.3 1-1:0.2"])
    letters, first = letters_of([*RESERVED, "1367", "年", "に", "a", "b", "S", "P", "in"]), shard.alignments.mean()
    constants = HmmConstants(attachment=0.0, fragment=0.0, counter=0.7, growth=1.0)
    found = look_again(shard, first, count_habits(shard, first, letters), 0, letters, constants)
    assert found.at(0) == pytest.approx({(0, 1): 1, (1, 0): 0.3, (1, 1): 0.7}) and found.at(1) == first.at(1)
    assert found.at(2) == pytest.approx({(0, 0): 0.9, (1, 0): 0.3 + 0.3 * 0.9 * 0.8, (1, 1): 0.2})

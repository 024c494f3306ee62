"""A vocabulary numbers symbols as a dict would, however their hashes collide."""

import pickle
import subprocess
import sys
from random import Random

import pytest

from retrain.data import vocabulary as module
from retrain.data.vocabulary import BLANK, RESERVED, NumberedSymbols, Vocabulary


@pytest.mark.parametrize("hashing", [hash, len, lambda symbol: -(len(symbol) << 40)])
def test_numbers_equal_those_of_a_dict(hashing, monkeypatch):
    monkeypatch.setattr(module, "hash", hashing, raising=False)
    random = Random(0)
    words = ["".join(random.choices("abé語", k=random.randint(1, 4))) for _ in range(600)]
    known = list(dict.fromkeys([*RESERVED, *words[:200]]))
    expected = {symbol: number for number, symbol in enumerate(dict.fromkeys([*known, *words]))}
    vocabulary = Vocabulary(known)
    assert [vocabulary.find(word) for word in words] == [expected[word] if word in known else BLANK for word in words]
    assert vocabulary.encode(words) == [expected[word] for word in words] and vocabulary.symbols == list(expected)
    assert NumberedSymbols(known).are_distinct()
    assert not any(NumberedSymbols([*known, repeat]).are_distinct() for repeat in known[::20])


def test_a_worker_with_other_hashes_finds_the_same_numbers():
    program = "import pickle, sys; print(pickle.load(sys.stdin.buffer).encode(['X', 'new', 'TOP']))"
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(Vocabulary()))
    assert printed.strip() == b"[5, 6, 1]"


def test_a_batch_gets_the_numbers_of_a_plain_dict_through_crowding_and_forgetting(monkeypatch):
    monkeypatch.setattr(module, "_MOST_BITS", 4)
    random, quick, plain = Random(0), module.Vocabulary(), module.Vocabulary()
    for _ in range(200):
        words = [f"w{number}" for number in random.sample(range(60), random.randint(1, 25))]
        sent = pickle.loads(pickle.dumps(module.BatchSymbols(words)))
        assert sent == words and quick.encode_batch(sent).tolist() == plain.encode(words)
        if random.random() < 0.2:
            size = random.randint(len(module.RESERVED), len(plain))
            quick.truncate(size)
            plain.truncate(size)

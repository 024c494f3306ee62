"""Runs under the Python that has PyTorch and the peers, for encoder.py: `simalign MODEL` or `vectors MODEL LAYER`.

Both read the file `peer-input`, and write `peer-output`. The first turns lines of `source ||| target` into links. The
second turns sentences into JSON, with the vectors of their pieces at that layer.
"""

import json
import sys

import torch

job, model, *more = sys.argv[1:]
torch.set_grad_enabled(False)
with open("peer-input", encoding="utf-8") as lines, open("peer-output", "w") as output:
    if job == "simalign":
        from simalign import SentenceAligner

        aligner = SentenceAligner(model=model, token_type="bpe", matching_methods="a")
        for line in lines:
            (links,) = aligner.get_word_aligns(*(side.split() for side in line.split(" ||| "))).values()
            print(" ".join(f"{i}-{j}" for i, j in links), file=output)
    else:
        from transformers import AutoModel, AutoTokenizer

        tokenizer, network = AutoTokenizer.from_pretrained(model), AutoModel.from_pretrained(model).eval()
        for line in lines:
            states = network(**tokenizer(line.strip(), return_tensors="pt"), output_hidden_states=True).hidden_states
            print(json.dumps(states[int(more[0])][0, 1:-1].tolist()), file=output)

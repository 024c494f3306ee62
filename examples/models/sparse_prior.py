"""Variational Bayes under a sparse Dirichlet prior, which takes about half a use from every rule."""

import numpy as np
from scipy.special import digamma

import retrain


def m_step(forests, alpha=0.01):
    root = forests.groups("root")

    def update(counts):
        return digamma(counts + alpha) - digamma(np.bincount(root, counts + alpha))[root]

    return update


if __name__ == "__main__":
    forests = retrain.derivation_forests(*(retrain.example_file(f"{n}.txt") for n in ("strings", "trees", "links")))
    print(forests.train(m_step(forests)).history["mean_size"].to_numpy())

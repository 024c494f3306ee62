"""Leave-one-out counts. A rule of n forests loses an n-th of its count, and backs off to a prior for small rules."""

import numpy as np

import retrain


def m_step(forests, concentration=1.0, cost=4.0):
    rules, root = forests.rules, forests.groups("root")
    others = 1 - 1 / np.maximum(rules["forests"].to_numpy(), 1)
    log_prior = np.log(concentration) - cost * sum(rules[name].to_numpy() for name in ("size", "words"))

    def update(counts):
        with np.errstate(divide="ignore"):
            log_counts = np.logaddexp(np.log(counts * others), log_prior)
        return log_counts - np.log(np.bincount(root, counts) + concentration)[root]

    return update


if __name__ == "__main__":
    forests = retrain.derivation_forests(*(retrain.example_file(f"{n}.txt") for n in ("strings", "trees", "links")))
    print(forests.train(m_step(forests)).history["mean_size"].to_numpy())

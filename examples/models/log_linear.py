"""A log-linear M-step (Berg-Kirkpatrick et al. 2010): p(rule | root) is a softmax over features of the rules."""

import numpy as np
from scipy import optimize, sparse

import retrain

TEMPLATES = [("rule",), ("root", "size"), ("variables", "reorders"), ("leaves", "words", "links")]


def m_step(forests, penalty=1.0):
    root = forests.groups("root")
    rows, columns = np.arange(len(root)), (forests.groups(*names) for names in TEMPLATES)
    features = sparse.hstack([sparse.csr_array((np.ones(len(root)), (rows, each))) for each in columns], "csr")

    def loss(theta, counts):
        log_p = forests.normalize(np.exp(features @ theta), "root")
        expected = np.exp(log_p) * np.bincount(root, counts)[root]
        return penalty * theta @ theta - counts @ log_p, 2 * penalty * theta - features.T @ (counts - expected)

    def update(counts):
        best = optimize.minimize(loss, np.zeros(features.shape[1]), (counts,), "L-BFGS-B", True, tol=1e-6)
        return forests.normalize(np.exp(features @ best.x), "root")

    return update


if __name__ == "__main__":
    forests = retrain.derivation_forests(*(retrain.example_file(f"{n}.txt") for n in ("strings", "trees", "links")))
    print(forests.train(m_step(forests)).history["mean_size"].to_numpy())

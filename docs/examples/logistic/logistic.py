"""Logistic regression on patient records that are split unevenly among the agents.

The data is the Breast Cancer Wisconsin (Diagnostic) set of Wolberg, Street and Mangasarian, from
the UCI Machine Learning Repository, as scikit-learn ships it.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer

RIDGE = 0.1


def make(agent, agents):
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0)

    # The records are sorted by diagnosis and the shares grow with the agent's number, so most
    # agents see only one class and none could fit the model alone.
    cuts = len(labels) * np.arange(agents + 1) ** 2 // agents**2
    own = np.argsort(labels, kind="stable")[cuts[agent] : cuts[agent + 1]]
    signed = features[own] * (2 * labels[own, None] - 1)
    share = agents / len(labels)  # The mean over agents is then the mean over all records.

    def loss(weights):
        """Return the loss for each row of `weights`."""
        misfit = np.logaddexp(0, -weights @ signed.T).sum(axis=1)
        return share * misfit + RIDGE / 2 * (weights**2).sum(axis=1)

    return loss

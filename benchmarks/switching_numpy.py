"""The Gibbs sweep of `HDPRegression(select=True, local_moves=0)` in plain NumPy, for `switching.py` to race.

It loops over dates, as it must, and is vectorised over regimes. The priors are those of Saldaña Zepeda (2017).
"""

import numpy as np
from numpy.linalg import cholesky, inv, slogdet, solve
from scipy import special, stats


class Sweep:
    def __init__(self, y, x, regimes, size, seed=0):
        self.y, self.x, self.z = y, np.column_stack([np.ones(len(y)), x]), regimes.copy()
        self.rng, p = np.random.default_rng(seed), self.x.shape[1]
        self.a, self.q = np.tile(0.8 * np.eye(p), (size, 1, 1)), np.tile(np.eye(p), (size, 1, 1))
        self.r, self.g = np.ones(size), np.ones((size, p))
        self.shared, self.moves = np.full(size, 1 / size), 0.98 * np.eye(size) + 0.02 / size
        self.concentration, self.diversity, self.stickiness = 10.0, 2.0, 0.9

    def pick(self, weights):
        cumulative = weights.cumsum()
        return cumulative.searchsorted(self.rng.random() * cumulative[-1])

    def messages(self):
        n, p = self.x.shape
        precisions, linears, eye = np.zeros((n, p, p)), np.zeros((n, p)), np.eye(p)
        for t in range(n - 1, 0, -1):
            k = self.z[t]
            x = self.g[k] * self.x[t]
            precision = precisions[t] + np.outer(x, x) / self.r[k]
            back = self.a[k].T @ inv(eye + precision @ self.q[k])
            precisions[t - 1] = back @ precision @ self.a[k]
            linears[t - 1] = back @ (linears[t] + x * self.y[t] / self.r[k])
        return precisions, linears

    def regimes_one_by_one(self):
        n, p = self.x.shape
        (precisions, linears), log_moves, eye = self.messages(), np.log(self.moves), np.eye(p)
        means, covs, log_prior = np.zeros((n + 1, p)), np.tile(eye, (n + 1, 1, 1)), np.log(self.shared)
        for t in range(n):
            mean, cov, x = self.a @ means[t], self.a @ covs[t] @ self.a.mT + self.q, self.g * self.x[t]
            cross = (cov @ x[..., None])[..., 0]
            variance, error = (cross * x).sum(1) + self.r, self.y[t] - (mean * x).sum(1)
            gain = cross / variance[:, None]
            mean, cov = mean + gain * error[:, None], cov - gain[..., None] * cross[:, None]
            pull = linears[t] - mean @ precisions[t]
            spread = eye + cov @ precisions[t]
            later = ((linears[t] + pull) * mean).sum(1) - slogdet(spread)[1]
            later += (pull * solve(spread, cov @ pull[..., None])[..., 0]).sum(1)
            weights = log_prior + 0.5 * (later - np.log(variance) - error**2 / variance)
            if t + 1 < n:
                weights += log_moves[:, self.z[t + 1]]
            self.z[t] = k = self.pick(np.exp(weights - weights.max()))
            means[t + 1], covs[t + 1], log_prior = mean[k], cov[k], log_moves[k]
        return means, covs

    def states(self, means, covs):
        a, q = self.a[self.z], self.q[self.z]
        free = means + (cholesky(covs) @ self.rng.normal(size=(*means.shape, 1)))[..., 0]
        successors = (a @ free[:-1, :, None] + cholesky(q) @ self.rng.normal(size=(*a.shape[:2], 1)))[..., 0]
        slopes = solve(a @ covs[:-1] @ a.mT + q, a @ covs[:-1]).mT
        for t in range(len(a) - 1, -1, -1):
            free[t] += slopes[t] @ (free[t + 1] - successors[t])
        return free

    def regimes_as_a_block(self, states):
        shocks = (states[1:] - states[:-1] @ self.a.mT) @ inv(cholesky(self.q)).mT
        errors = self.y[:, None] - (self.x * states[1:]) @ self.g.T
        logs = -0.5 * ((shocks**2).sum(2).T + slogdet(self.q)[1] + errors**2 / self.r + np.log(self.r))
        filtered, predicted = np.exp(logs - logs.max(1, keepdims=True)), self.shared
        for row in filtered:
            row *= predicted
            row /= row.sum()
            predicted = row @ self.moves
        onward = 1.0
        for t in range(len(filtered) - 1, -1, -1):
            self.z[t] = self.pick(filtered[t] * onward)
            onward = self.moves[:, self.z[t]]

    def dirichlet(self, counts):
        counts = np.maximum(counts, 1e-150)
        logs = np.log(self.rng.gamma(counts + 1)) + np.log(self.rng.random(counts.shape)) / counts
        return np.maximum(special.softmax(logs, -1), 1e-150)

    def tables(self, counts, mass):
        found = np.zeros(counts.shape, int)
        for cell in zip(*counts.nonzero(), strict=True):
            found[cell] = (self.rng.random(counts[cell]) * (mass[cell] + np.arange(counts[cell])) <= mass[cell]).sum()
        return found

    def new_mass(self, mass, tables, sizes):
        sizes = sizes[sizes > 0]
        fewer = (self.rng.random(len(sizes)) < sizes / (sizes + mass)).sum()
        return self.rng.gamma(1 + tables - fewer) / (0.01 - np.log(self.rng.beta(mass + 1, sizes)).sum())

    def transitions(self):
        size, rho = len(self.r), self.stickiness
        counts = np.bincount(self.z[:-1] * size + self.z[1:], minlength=size**2).reshape(size, size)
        tables = self.tables(counts, self.concentration * ((1 - rho) * self.shared + rho * np.eye(size)))
        sticky = self.rng.binomial(tables.diagonal(), rho / (rho + self.shared * (1 - rho)))
        dishes = tables.sum(0) - sticky + (np.arange(size) == self.z[0])
        self.concentration = self.new_mass(self.concentration, tables.sum(), counts.sum(1))
        self.stickiness = rho = self.rng.beta(10 + sticky.sum(), 1 + tables.sum() - sticky.sum())
        top = self.tables(dishes, np.full(size, self.diversity / size)).sum()
        self.diversity = self.new_mass(self.diversity, top, dishes.sum(keepdims=True))
        self.shared = self.dirichlet(self.diversity / size + dishes)
        self.moves = self.dirichlet(self.concentration * ((1 - rho) * self.shared + rho * np.eye(size)) + counts)

    def parameters(self, states):
        p = states.shape[1]
        for k in range(len(self.r)):
            here = self.z == k
            before, after, inverse = states[:-1][here], states[1:][here], inv(self.q[k])
            relevance = self.rng.gamma(1 + p / 2, size=p) / (0.01 + 0.5 * (self.a[k] ** 2).sum(0))
            cov = inv(np.kron(inverse, before.T @ before) + np.diag(np.tile(relevance, p)))
            draw = cov @ (inverse @ after.T @ before).ravel() + cholesky(cov) @ self.rng.normal(size=p * p)
            self.a[k] = draw.reshape(p, p)
            shocks, terms = after - before @ self.a[k].T, self.x[here] * after
            self.q[k] = stats.invwishart.rvs(p + 2 + len(after), np.eye(p) + shocks.T @ shocks, random_state=self.rng)
            errors = self.y[here] - terms @ self.g[k]
            self.r[k] = (0.5 + 0.5 * errors @ errors) / self.rng.gamma(1 + len(after) / 2)
            for j in range(1, p):
                errors += self.g[k, j] * terms[:, j]
                self.g[k, j] = self.rng.logistic() < terms[:, j] @ (errors - terms[:, j] / 2) / self.r[k]
                errors -= self.g[k, j] * terms[:, j]

    def __call__(self):
        states = self.states(*self.regimes_one_by_one())
        self.regimes_as_a_block(states)
        self.transitions()
        self.parameters(states)
        return self.z

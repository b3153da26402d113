"""The dense joint Gaussian of all states, noises and observations: slow, and obviously right."""

from types import SimpleNamespace

import numpy as np
from scipy.linalg import block_diag

from jaxss import StateSpace

RANKS = {
    "transition": 2,
    "design": 2,
    "state_cov": 2,
    "obs_cov": 2,
    "selection": 2,
    "state_intercept": 1,
    "obs_intercept": 1,
}


def random_arrays(seed, *, n=7, m=3, p=2, r=2, varying=(), diffuse=(), gaps=0.2, noise="full"):
    """The arguments of a seeded `StateSpace`, and data for it with gaps."""
    rng = np.random.default_rng(seed)

    def draw(name, *shape):
        return rng.normal(size=(n, *shape) if name in varying else shape)

    def cov(name, size, rank):
        root = draw(name, size, rank)
        return root @ root.swapaxes(-1, -2) / max(rank, 1)

    arrays = {
        "transition": draw("transition", m, m) * 0.8 / np.sqrt(m),
        "design": draw("design", p, m),
        "state_cov": cov("state_cov", r, r + 2),
        "obs_cov": cov("obs_cov", p, {"full": p + 2, "singular": p - 1, "zero": 0}[noise]),
        "selection": draw("selection", m, r),
        "state_intercept": draw("state_intercept", m),
        "obs_intercept": draw("obs_intercept", p),
        "initial_mean": rng.normal(size=m),
        "initial_cov": cov("initial_cov", m, m + 2),
        "diffuse": np.isin(np.arange(m), diffuse),
    }
    return arrays, np.where(rng.random((n, p)) < gaps, np.nan, rng.normal(size=(n, p)))


def random_system(seed, **options):
    arrays, y = random_arrays(seed, **options)
    return StateSpace(**arrays), y


def condition(system, y):
    """Everything given the observed entries of `y`, in the limit of the diffuse prior.

    Covariances are finite parts. `joint_cov` is that of the stacked states, and `obs_mean` and `obs_cov` are for y.
    """
    y = np.asarray(y, float).reshape(len(y), -1)
    (n, p), m, r = y.shape, system.transition.shape[-1], system.selection.shape[-1]
    at = {}
    for name, rank in RANKS.items():
        array = np.asarray(getattr(system, name), float)
        at[name] = np.broadcast_to(array, (n, *array.shape[-rank:]))
    # Every quantity is linear in [1, diffuse unknowns, x0, u[0..n), e[0..n)].
    loading = np.eye(m)[:, np.asarray(system.diffuse)]
    d = loading.shape[1]
    prior = block_diag(np.asarray(system.initial_cov, float), *at["state_cov"], *at["obs_cov"])
    basis = np.eye(1 + d + len(prior))
    u = basis[1 + d + m :][: n * r].reshape(n, r, -1)
    e = basis[1 + d + m + n * r :].reshape(n, p, -1)
    x = [np.outer(system.initial_mean, basis[0]) + loading @ basis[1 : 1 + d] + basis[1 + d : 1 + d + m]]
    for t in range(n - 1):
        x.append(np.outer(at["state_intercept"][t], basis[0]) + at["transition"][t] @ x[t] + at["selection"][t] @ u[t])
    x = np.array(x)
    obs = at["obs_intercept"][..., None] * basis[0] + at["design"] @ x + e

    seen = ~np.isnan(y)
    error, flat, noise = y[seen] - obs[seen][:, 0], obs[seen][:, 1 : 1 + d], obs[seen][:, 1 + d :]
    left, values, right = np.linalg.svd(flat)
    rank = int((values > 1e-11 * values.max(initial=0)).sum())
    inverse = right[:rank].T / values[:rank] @ left[:, :rank].T
    contrasts = left[:, rank:].T  # The combinations of y that the diffuse unknowns do not reach.
    error_c, noise_c = contrasts @ error, contrasts @ noise
    cov_c = noise_c @ prior @ noise_c.T
    gain = np.linalg.solve(cov_c, noise_c @ prior).T
    mean, cov = gain @ error_c, prior - gain @ noise_c @ prior
    loglik = -0.5 * (np.linalg.slogdet(2 * np.pi * cov_c)[1] + error_c @ np.linalg.solve(cov_c, error_c))

    def dist(rows):
        by_noise = rows[..., 1 + d :] - rows[..., 1 : 1 + d] @ (inverse @ noise)
        centre = rows[..., 0] + rows[..., 1 : 1 + d] @ inverse @ error + by_noise @ mean
        return centre, (by_noise.reshape(-1, len(cov)) @ cov).reshape(by_noise.shape) @ by_noise.swapaxes(-1, -2)

    joint = dist(x.reshape(n * m, -1))[1]
    out = {
        "loglik": loglik - np.log(values[:rank]).sum(),
        "joint_cov": joint,
        "lag_one_cov": joint.reshape(n, m, n, m)[np.arange(1, n), :, np.arange(n - 1)],
        "determined": np.abs(x[..., 1 : 1 + d] @ right[rank:].T).max(-1, initial=0) < 1e-9,
    }
    out["mean"], out["cov"] = dist(x)
    out["obs_mean"], out["obs_cov"] = dist(obs)
    out["obs_disturbance"], out["obs_disturbance_cov"] = dist(e)
    out["state_disturbance"], out["state_disturbance_cov"] = dist(u)
    return SimpleNamespace(**out)


def filtered(system, y):
    """The fields of `filter`'s result, by conditioning afresh on each stretch of the past."""
    y = np.asarray(y, float).reshape(len(y), -1)
    steps = np.arange(len(y))
    given = [condition(system, np.where(steps[:, None] < t, y, np.nan)) for t in range(len(y) + 1)]

    def gather(name, lead):
        return np.array([getattr(given[t + lead], name)[t] for t in steps])

    return SimpleNamespace(
        filtered_mean=gather("mean", 1),
        filtered_cov=gather("cov", 1),
        predicted_mean=gather("mean", 0),
        predicted_cov=gather("cov", 0),
        innovation=y - gather("obs_mean", 0),
        innovation_cov=gather("obs_cov", 0),
        determined=gather("determined", 1),
        step_loglik=np.diff([dist.loglik for dist in given]),
        loglik=given[-1].loglik,
    )


def assert_fields(got, expected, names, tolerance=1e-8):
    for name in names:
        want = np.asarray(getattr(expected, name))
        assert np.shape(getattr(got, name)) == want.shape, name
        np.testing.assert_allclose(getattr(got, name), want, rtol=tolerance, atol=tolerance, err_msg=name)


def derivative(function, h=1e-5):
    """The five-point finite difference at zero."""
    return (8 * (function(h) - function(-h)) - function(2 * h) + function(-2 * h)) / (12 * h)

"""Small models whose likelihoods are hard: uneven, wrongly specified, or nearly singular."""

import numpy as np
import scipy.linalg

from core.designs import Design, Random, Shape, cells


def uneven_groups(rng, fewest=3, most=9):
    sizes = rng.choice([1, 1, 2, 3, 8, 25], rng.integers(fewest, most))
    sizes[0] += 6
    return np.repeat(np.arange(len(sizes)), sizes)


def effects(rng, levels):
    """Effects that are absent, small or large, and now and then have an outlier."""
    values = rng.choice([0, 0.3, 1, 3]) * rng.normal(size=levels.max() + 1)
    values[rng.integers(len(values))] += rng.choice([0, 0, 0, 4])
    return values[levels]


def weights(rng, n):
    """None, mildly uneven, or spread over six decades."""
    spread = rng.choice([0, 0, 0.5, 3.5])
    return np.exp(rng.uniform(-2, 2, n) * spread) if spread else None


def noise(rng, w, n):
    """Errors that obey the weights, or ignore them."""
    obeys = w is not None and rng.random() < 0.7
    return rng.normal(size=n) / np.sqrt(w if obeys else 1)


def wrong_mean(rng, g):
    """X, and a mean whose slope between the groups may differ from that within them."""
    between, within = rng.normal(size=g.max() + 1)[g], rng.normal(size=len(g))
    if rng.random() < 0.4:
        return np.ones((len(g), 1)), np.zeros(len(g))
    x = between + rng.choice([0.2, 1]) * within
    return np.column_stack([np.ones(len(g)), x]), x + rng.choice([0, -2, 3]) * between


def one_way(rng):
    g = uneven_groups(rng)
    (x, mean), w = wrong_mean(rng, g), weights(rng, len(g))
    return Design(x, [Random(g)], weights=w), mean + effects(rng, g) + noise(rng, w, len(g))


def components(rng):
    g = uneven_groups(rng, 4)
    crossed = cells(rng.choice(6, len(g), p=rng.dirichlet(np.ones(6))))
    nested = cells(g, rng.integers(2, size=len(g)))
    levels = [g, *[[crossed], [nested], [crossed, nested]][rng.integers(3)]]
    (x, y), w = wrong_mean(rng, g), weights(rng, len(g))
    y = y + sum(effects(rng, each) for each in levels) + noise(rng, w, len(g))
    terms = [Random(each) for each in levels]
    if rng.random() < 0.7:
        return Design(x, terms, weights=w), y
    halves = rng.permutation(len(g)) % 2
    return Design(x, terms, [Shape("diag", 2)], [halves], weights=w), y


def random_slopes(rng):
    g = uneven_groups(rng, 6, 12)
    (x, y), w = wrong_mean(rng, g), weights(rng, len(g))
    columns = [None, *rng.normal(rng.choice([0, 2]), 1, (rng.integers(1, 3), len(g)))]
    y = y + sum(effects(rng, g) * (1 if each is None else each) for each in columns)
    shape = Shape(rng.choice(["un", "un", "diag"]), len(columns))
    return Design(x, [Random(g, shape, columns)], weights=w), y + noise(rng, w, len(g))


def kinship_root(rng, n):
    """Of a centred genomic kinship, which is singular, or of full-sib families."""
    if rng.random() < 0.3:
        family = cells(rng.integers(n // 4, size=n))
        return np.linalg.cholesky(0.5 * np.equal.outer(family, family) + 0.5 * np.eye(n))
    markers = rng.binomial(2, 0.4, (n, rng.choice([n // 2, 2 * n, 10 * n]))).astype(float)
    markers -= markers.mean(axis=0)
    values, vectors = np.linalg.eigh(2 * markers @ markers.T / markers.shape[1])
    return (vectors * np.sqrt(values.clip(0)))[:, values > 1e-9]


def kinship(rng):
    n = rng.integers(20, 50)
    root, block = kinship_root(rng, n), np.arange(n) % rng.integers(3, 8)
    y = root @ rng.normal(size=root.shape[1]) + rng.choice([0.1, 0.5, 1.5]) * rng.normal(size=n)
    terms = [Random(np.arange(n), root=root)]
    beside = rng.integers(4)
    if beside == 1:
        terms.append(Random(np.arange(n), root=kinship_root(rng, n)))
    elif beside > 1:
        terms.append(Random(block))
    w = weights(rng, n) if rng.random() < 0.3 else None
    return Design(wrong_mean(rng, block)[0], terms, weights=w), y + effects(rng, block)


def two_traits(rng):
    n = rng.integers(15, 30)
    root = kinship_root(rng, n)
    y = root @ rng.normal(size=(root.shape[1], 2)) @ rng.normal(size=(2, 2))
    y += rng.choice([0.3, 1]) * rng.normal(size=(n, 2)) @ rng.normal(size=(2, 2))
    kept = rng.random(2 * n) < rng.choice([1, 0.9])
    individual, trait = np.indices((n, 2)).reshape(2, -1)[:, kept]
    x = np.eye(2)[trait]
    term = Random(individual, Shape("un", 2), list(x.T), root)
    return Design(x, [term], [Shape("un", 2)], [trait], individual), y.ravel()[kept]


def field(rng):
    places = np.indices((rng.integers(4, 8), rng.integers(4, 7))).reshape(2, -1).T.astype(float)
    n, plots = len(places), np.arange(len(places))
    shape = Shape(rng.choice(["spexp", "spgau", "sppow"]), n, places)
    truth = Shape(rng.choice(["spexp", "spgau"]), n, places).matrix([1, rng.choice([1, 2, 6])])
    y = np.linalg.cholesky(truth + 1e-8 * np.eye(n)) @ rng.normal(size=n)
    y += rng.choice([0.05, 0.3, 1]) * rng.normal(size=n) + rng.choice([0, 0.3]) * places[:, 0]
    variety = rng.permutation(n) % (n // 3)
    terms = [Random(variety)] if rng.random() < 0.3 else []
    y += effects(rng, variety) * len(terms)
    if rng.random() < 0.3:
        return Design(np.ones((n, 1)), [Random(0 * plots, shape, list(np.eye(n))), *terms]), y
    return Design(np.ones((n, 1)), [Random(plots), *terms], [shape], [plots]), y


def repeated_measures(rng):
    subjects, visits = rng.integers(12, 25), rng.integers(4, 7)
    lags = scipy.linalg.toeplitz(np.arange(visits))
    y = rng.normal(size=(subjects, visits)) @ np.linalg.cholesky(rng.uniform(-0.5, 0.9) ** lags).T
    subject, visit = np.indices(y.shape).reshape(2, -1)
    y = y.ravel() + effects(rng, subject) + effects(rng, subject) * visit / 3
    y += rng.choice([0, 1, 3]) * np.sin(visit * rng.uniform(0.3, 2))  # which X leaves out
    kept = (rng.random(len(y)) < rng.choice([1, 0.85])) | (subject < 2)
    subject, visit, y = cells(subject[kept]), visit[kept], y[kept]
    name = rng.choice(["ar1", "arh1", "arma11", "csh", "ante1", "toeph", "sppow", "diag", "un"])
    slope = Random(subject, Shape("un", 2), [None, visit.astype(float)])
    terms = [[], [Random(subject)], [slope], [Random(subject // 3)]][rng.integers(4)]
    if name == "un":
        terms = [term for term in terms if term.n_levels <= subject.max() // 2]
    x = np.column_stack([np.ones(len(y)), visit])[:, : rng.integers(1, 3)]
    w = np.exp(rng.normal(size=subjects))[subject] if rng.random() < 0.2 else None
    return Design(x, terms, [Shape(name, visits)], [visit], subject, weights=w), y


KINDS = [one_way, components, random_slopes, kinship, two_traits, field, repeated_measures]


def draw(seed):
    """Return the kind's name, a design, a response and a method."""
    rng = np.random.default_rng(seed)
    kind = KINDS[seed % len(KINDS)]
    return kind.__name__, *kind(rng), rng.choice(["reml", "reml", "ml"])

"""Find a sentence's translation, with no dictionary, from pairs of sentences alone.

The sentences here are generated. For real ones, try the English and German captions of Multi30k
(Elliott et al. 2016), which is in the GitHub repository multi30k/dataset.
"""

import random

import numpy as np

from river_cca import WideCCA

PHRASES = [  # who, does what, where, and when
    {"a dog": "ein Hund", "a child": "ein Kind", "a woman": "eine Frau", "a man": "ein Mann"},
    {"runs": "läuft", "sleeps": "schläft", "plays": "spielt", "eats": "isst", "waits": "wartet"},
    {"in the park": "im Park", "on the beach": "am Strand", "at home": "zu Hause"},
    {"today": "heute", "often": "oft", "at night": "nachts", "again": "wieder"},
]


def sentences(n_pairs, rng):
    for _ in range(n_pairs):
        chosen = [rng.choice(list(options.items())) for options in PHRASES]
        yield tuple(" ".join(language) for language in zip(*chosen, strict=True))


def words(sentence):
    return dict.fromkeys(sentence.lower().split(), 1.0)


rng, model = random.Random(0), WideCCA(n_components=12)
for english, german in sentences(3000, rng):
    model.learn_one(words(english), words(german))

# Each language has its own weights, but a sentence and its translation get much the same scores.
test = dict(sentences(100, rng))
queries, candidates = list(test), list(test.values())
scores = model.similarity_many([*map(words, queries)], [*map(words, candidates)])
best = scores.argmax(axis=1)

matched = np.mean(best == np.arange(len(queries)))
print(f"{matched:.0%} of the sentences find their translation among {len(candidates)}.")
print(queries[0], "->", candidates[best[0]])

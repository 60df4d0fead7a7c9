"""Damaged copies of a file."""

import random
import re

SCRAPS = [
    *"\n\r\t\0 ,;|/*'\"#$-+.=[]{}()\\^é",
    "",
    "--",
    "0",
    "-1",
    "1e999",
    "nan",
    "9" * 25,
    "[[",
    "true",
]


def mutants(text, count):
    """The text with a few of its words and signs replaced, moved, repeated or cut off."""
    rng, pieces = random.Random(0), re.findall(r"\w+|\W", text)
    for _ in range(count):
        mutant = pieces.copy()
        for _ in range(rng.randint(1, 3)):
            start = rng.randrange(len(mutant))
            mutant[start : start + rng.choice([0, 1, 1, 5])] = [
                rng.choice(rng.choice([SCRAPS, pieces]))
            ]
        yield "".join(mutant[: rng.choice([None] * 9 + [rng.randrange(len(mutant))])])

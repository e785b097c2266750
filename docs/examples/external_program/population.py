"""A stand-in for your own program: it reads a table of runs, and prints a line for each.

A population starts empty. Individuals arrive at the rate `birth`, and each dies at the rate
`death`. The output is its size at time 2, whose mean is birth / death * (1 - exp(-2 * death)).
"""

import csv
import random
import sys


def population(birth, death, seed):
    rng = random.Random(seed)
    size, time = 0, 0.0
    while (time := time + rng.expovariate(birth + death * size)) < 2:
        size += 1 if rng.random() < birth / (birth + death * size) else -1
    return size


for run in csv.DictReader(sys.stdin):
    print(population(float(run["birth"]), float(run["death"]), int(run["seed"])))

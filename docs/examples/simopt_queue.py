from mrg32k3a.mrg32k3a import MRG32k3a
from simopt.models.mm1queue import MM1Queue

import hlsframework as hls


def simulate(seed, **factors):
    queue = MM1Queue(factors)
    queue.before_replicate([MRG32k3a(s_ss_sss_index=[seed, n, 0]) for n in range(queue.n_rngs)])
    return queue.replicate()[0]


print(hls.fit(hls.RunOracle(simulate), {"lambda": (1, 2), "mu": (3, 5)}, budget=300, rng=0).report)

import hlsframework as hls


def simulate(x, rng):  # a chain-binomial epidemic among 1,000 people, day by day
    susceptible, infected = 990, [rng.poisson(10, len(x))]
    for _ in range(59):
        susceptible -= (new := rng.binomial(susceptible, x[:, 0] * infected[-1] / 1000))
        infected.append(infected[-1] + new - rng.binomial(infected[-1], x[:, 1]))
    return {"infected": list(zip(*infected, strict=True))}


print(hls.fit(simulate, {"beta": (0.2, 0.5), "gamma": (0.05, 0.15)}, budget=2000, rng=0).report)

from mesa.examples import PdGrid

import hlsframework as hls


def simulate(seed, **parameters):
    model = PdGrid(height=6, seed=seed, **parameters)
    model.run(5)
    return model.datacollector.get_model_vars_dataframe().iloc[-1]


inputs = {"width": range(4, 11), "activation_order": ["Sequential", "Random", "Simultaneous"]}
print(hls.fit(hls.RunOracle(simulate), inputs, budget=300, rng=0).report)

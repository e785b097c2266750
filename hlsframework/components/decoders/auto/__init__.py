"""The ``auto`` decoder: Bayesian least squares whose prior and terms are learnt from the runs.

With orthonormal terms v_k, the mean of the runs at point i is modelled as

    y_i = sum_k c_k v_k(x_i) + e_i,    e_i ~ N(0, noise_i + misfit / w_i),    c_k ~ N(0, p_k),

where w_i is the sampler's weight, and the misfit is the mean square of what the terms miss.

``posterior``  solves this for given prior variances p.
``prior``      learns p by empirical Bayes, from each term's ``features`` and ``kinship``.
``terms``      holds the pool of candidate terms, and grows it; ``blocks`` ties a category's terms.
``step``       does each of these once, and ``search`` repeats that until the fit settles.
``result``     turns the last solution into a `Fit`, with its account of the error.
``decoder``    scales the data to unit variance, in which all the others work.
"""

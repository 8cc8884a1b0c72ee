"""Run by test_backends.py."""

import numpy as np
import torch

from ti_betasurf.errors import BetasurfError
from ti_betasurf.rendering.choice import open_backend
from ti_betasurf.verify.cases import random_case, term_cases
from ti_betasurf.verify.gradients import gradient_of

backend = open_backend("taichi", debug=True)
bad_scale = random_case(0)
print("repeatable:", np.array_equal(*(gradient_of(backend, bad_scale) for _ in range(2))))

bad_scale.parameters[7, 5] = torch.nan
bad_weight = next(case for case in term_cases() if case.name == "shadow occluder")
bad_weight.weights[0, 6, 7] = torch.inf
for case in (bad_scale, bad_weight):
    try:
        gradient_of(backend, case)
    except BetasurfError as error:
        print(error)

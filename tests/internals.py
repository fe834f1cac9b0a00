"""Functions from inside the package, which leave it to their caller to silence NumPy."""

from lifemix._likelihood import resamples, search
from lifemix._numerics.floats import quietly
from lifemix.distributions import _witnesses

maximise = quietly(search.maximise)
maximise_many = quietly(resamples.maximise_many)
witnesses = quietly(_witnesses.witnesses)


@quietly
def draws(witness, rng, size):
    return witness.draw(rng, size)

import numpy as np
from scipy import sparse

from ufls_andes.linear.lti import Descriptor


def test_blocks_that_stand_alone_follow_their_closed_form():
    """Each block is a lag on a gain: y = K u, and T x' = y - x. The states come first, as in ANDES."""
    lags_s = np.array([0.5, 2.0, 8.0])
    gains = np.array([20.0, 1.0, -3.0])
    one = sparse.eye_array(3)
    model = Descriptor(np.append(lags_s, np.zeros(3)), sparse.block_array([[-one, one], [None, -one]], format="csc"))
    members = np.array([[0, 3], [1, 4], [2, 5]])
    course = model.steps_of_blocks(members, np.append(np.zeros(3), gains), step_s=0.01, samples=500)
    expected = gains[:, None] * (1 - np.exp(-0.01 * np.arange(500) / lags_s[:, None]))
    np.testing.assert_allclose(course[:, 0], expected, atol=1e-3)
    np.testing.assert_allclose(course[:, 1, 1:], np.repeat(gains[:, None], 499, axis=1))

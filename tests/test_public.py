"""What programs may rely on. A line of released.json may grow, but must lose nothing."""

import pytest
from surface import RELEASED, inputs


@pytest.mark.parametrize("kind", ["python", "commands", "keys"])
def test_the_released_names(kind):
    assert inputs()[kind] == RELEASED[kind]

"""Stands for the user's tests. As many do, they are skipped where there is no display."""

import pytest
import render


@pytest.mark.parametrize("scene", range(4))
def test_scene(scene):
    try:
        frame = render.frame()
    except SystemExit as error:
        pytest.skip(str(error))
    assert frame.endswith("ff00ff")

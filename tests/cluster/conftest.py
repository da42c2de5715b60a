import pytest

from isacnet_nodes.backends.ray_session import ray_session


@pytest.fixture(scope="module")
def local_ray():
    """One Ray for all of a file's runs."""
    with ray_session():
        yield

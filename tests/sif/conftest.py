import pytest

from cutest_bench import sif


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Load a problem from its text or bytes."""
    path = tmp_path_factory.mktemp("sif") / "SAMPLE.SIF"

    def read(content, **parameters):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return sif.load(path, **parameters)

    return read

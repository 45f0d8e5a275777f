import pytest

import gpu_echo


@pytest.fixture
def load(tmp_path):
    """Saves text or bytes under a name, and reads the file."""

    def load(content, name="cut.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gpu_echo.read(path, **options)

    return load

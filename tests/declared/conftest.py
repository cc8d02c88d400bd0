import pytest
from suites.models import MODELS, declared


@pytest.fixture(params=MODELS)
def model(request):
    with declared(request.param) as found:
        yield found

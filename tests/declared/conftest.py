import pytest
from suites.models import MODELS, SIMULATORS, declared, with_few_users


@pytest.fixture(params=[*MODELS, *SIMULATORS])
def model(request):
    with (with_few_users if request.param in SIMULATORS else declared)(request.param) as found:
        yield found

"""The size of repeated trials. `make test` runs a small seeded sample of each, and `make stress` a long run.

Mark such a test with `@pytest.mark.stress` and multiply its count by SCALE. Hypothesis tests need neither.
"""

import os

SCALE = int(os.environ.get("TEST_SCALE", "1"))

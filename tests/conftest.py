import os
from pathlib import Path

from hypothesis import settings

os.environ.setdefault("SYMORB_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "symorb"))
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

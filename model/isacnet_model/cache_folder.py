"""Where compiled code is kept between runs."""

import os
from pathlib import Path

VARIABLE = "ISACNET_CACHE"


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get(VARIABLE) or user_cache_path("isacnet", appauthor=False))

"""A program that holds a private Ray open, and writes its address and token to a file."""

import sys
import time
from pathlib import Path
from unittest import mock

from isacnet_nodes.backends.ray_session import ray_session

TOKEN = "5" * 64

with mock.patch("secrets.token_hex", lambda _: TOKEN), ray_session():
    draft = Path(sys.argv[1]).with_suffix(".draft")
    draft.write_text(f"{sys.modules['ray'].get_runtime_context().gcs_address} {TOKEN}")
    draft.rename(sys.argv[1])
    time.sleep(600)

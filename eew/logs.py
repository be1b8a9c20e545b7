"""Where the log goes."""

import logging
import sys
import time


def to_standard_error(level: int) -> None:
    """With times in UTC. ``level`` is that of eew's own messages; other libraries give only warnings."""
    formatter = logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(formatter)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.getLogger("eew").setLevel(level)

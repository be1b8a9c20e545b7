"""Counts the failures of a stage of the engine, and says when to build it anew."""

import logging

log = logging.getLogger(__name__)

BEFORE_REBUILDING = 20


class Failures:
    """A step that fails is logged and skipped."""

    def __init__(self, stage: str) -> None:
        self.total = self.in_a_row = 0
        self._stage = stage

    def note(self, error: Exception) -> bool:
        """Count one. True if so many have come in a row that the stage must be replaced."""
        self.total += 1
        self.in_a_row += 1
        if self.total.bit_count() == 1:  # ever more rarely, so that a fault at every step cannot fill the disk
            log.error("a step of the %s failed (%d so far); the watch goes on", self._stage, self.total, exc_info=error)
        if self.in_a_row % BEFORE_REBUILDING:
            return False
        log.error("the %s fails at every step, and is replaced by a new one", self._stage)
        return True

"""A lock that cannot hang a forked child."""

import os
import threading


class ForkSafeLock:
    """A lock for a module to keep. A child, which lacks the holder's thread, gets a new one."""

    def __init__(self) -> None:
        self._renew()
        if hasattr(os, "register_at_fork"):
            os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *error: object) -> None:
        if self._lock.locked():  # unless the holder itself has forked since
            self._lock.release()

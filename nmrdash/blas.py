"""`with one_blas_thread:` for small matrices, on which threads only hinder each other."""

import threading
from typing import Any


class _BlasLimit:
    """Holds BLAS to one thread while any thread of this process is inside."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._controller: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if self._controller is None:
                import scipy.linalg  # noqa: F401  (SciPy loads a BLAS of its own.)
                import threadpoolctl

                self._controller = threadpoolctl.ThreadpoolController()
            if self._users == 0:
                self._limit = self._controller.limit(limits=1)
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


one_blas_thread = _BlasLimit()

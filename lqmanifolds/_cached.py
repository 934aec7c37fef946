"""Properties that are computed when first read."""

import functools
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    cached_property = functools.cached_property
else:

    class cached_property(functools.cached_property):
        """As the standard one, without the lock that Python 3.11 shares among all instances.

        That lock makes a small design wait for a large one on another thread. Without it, two
        threads may both compute a value, and both then get the first.
        """

        def __get__(self, instance: Any, owner: type | None = None) -> Any:
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.attrname, self.func(instance))

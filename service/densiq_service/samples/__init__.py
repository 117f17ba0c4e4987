"""Made-up requests. They are the spec's examples, and between them they warm every kernel.

Every start answers them all, so they take few paths and quotes.
"""

from typing import Any

Samples = dict[str, dict[str, Any]]

"""Made-up requests. They are the spec's examples, and between them they warm every kernel."""

from typing import Any

Samples = dict[str, dict[str, Any]]

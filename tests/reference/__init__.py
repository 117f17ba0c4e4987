"""Values that densiq did not produce. Each file states its source and method."""

import json
from pathlib import Path


def cases(name):
    return json.loads(Path(__file__).with_name(f"{name}.json").read_text())["cases"]

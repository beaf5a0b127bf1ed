"""Where things are."""

import os
from pathlib import Path

INTEROP = Path(__file__).resolve().parent.parent
ROOT = INTEROP.parent.parent
TOOLS = INTEROP / "tools"
BINARY = Path(os.environ.get("BINARY", ROOT / "target/release/ferrule"))

"""Where the grammar, the templates and the bundled models are, installed or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "data" if (_PACKAGE / "data").is_dir() else _PACKAGE.parent

GRAMMAR = _ROOT / "grammars" / "epi.lark"
TEMPLATES = _ROOT / "templates"
MODELS = _ROOT / "models"


def bundled_models() -> dict[str, Path]:
    return {path.stem: path for path in sorted(MODELS.glob("*.epi"))}

"""The files of pandapower's `to_json`.

Such a file names Python classes, which pandapower would import and call. So it is given only a
copy that has been looked through, and that holds nothing but tables and numbers.
"""

import json
import re
from typing import Any

from jaxopf.errors import InputError
from jaxopf.grid.readers.from_pandapower.converter import quiet

_DATA = re.compile(
    r"pandapower\.auxiliary pandapowerNet"
    r"|pandapower\.control\.util\.characteristic (Spline|LogSpline)?Characteristic"
    r"|pandas[a-z.]* (DataFrame|Series|Index|Int64Index|RangeIndex)"
    r"|numpy (array|bool_?|u?int\d+|float\d+|complex\d+)"
    r"|builtins (tuple|set|frozenset|complex)"
)
_NESTING = ("pandapowerNet", "DataFrame", "Series", "Characteristic")  # JSON within a string
_OPTIONS = re.compile(r"_(module|class|object)|orient|dtype|typ|is_multi\w+|(index|column)_names?")


def is_net(text: str) -> bool:
    return bool(re.search(r'"_class"\s*:\s*"pandapowerNet"', text))


def read_net(text: str, source: str) -> Any:
    """The net in a file's text. Its controllers are not built, since a case leaves them out."""
    try:
        from pandapower import from_json_string
    except ImportError as error:
        raise InputError(
            f"{source}: this is a pandapower net, and pandapower cannot be imported ({error}). "
            'Run pip install ".[pandapower]" in your clone of jaxopf.'
        ) from error
    try:
        vetted = json.dumps(_vetted(json.loads(text), source, ()))
        with quiet():
            return from_json_string(vetted, convert=True)
    except InputError:
        raise
    except Exception as error:  # It raises anything from KeyError to UserWarning.
        raise InputError(f"{source}: not a readable pandapower net: {error}.") from error


def _vetted(value: Any, source: str, path: tuple[str, ...]) -> Any:
    if isinstance(value, list):
        return [_vetted(item, source, path) for item in value]
    if not isinstance(value, dict):
        return value
    if not value.keys() & {"_module", "_class"}:
        return {key: _vetted(item, source, (*path, key)) for key, item in value.items()}
    kind, inner = f"{value.get('_module')} {value.get('_class')}", value.get("_object", "")
    if not _DATA.fullmatch(kind):
        if path[:1] == ("controller",):
            return None
        raise InputError(
            f"{source}: {''.join(path[:1]) or 'it'} holds an object of {kind!r:.80}, and reading "
            "that could run code from the file. If you trust it, pass load_case what "
            "pandapower.from_json returns."
        )
    is_text = isinstance(inner, str) and kind.endswith(_NESTING)
    inner = _vetted(json.loads(inner) if is_text else inner, source, path)
    options = {
        key: _vetted(x, source, path)
        for key, x in value.items()
        if _OPTIONS.fullmatch(key) and key != "_object"
    }
    return options | {"_object": json.dumps(inner) if is_text else inner}

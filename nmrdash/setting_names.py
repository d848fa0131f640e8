"""Messages name a setting as Python callers write it. Commands and pages put in their own words."""

import re
from collections.abc import Mapping

_SETTING = re.compile(r"(?<= )[a-z0-9_]+=(True)?(?=[ .,;]|$)")


def reworded(text: str, words: Mapping[str, str]) -> str:
    """The text with each setting such as `tr_s=` or `mirror=True` replaced, if `words` has it."""
    return _SETTING.sub(lambda match: words.get(match[0], match[0]), text)

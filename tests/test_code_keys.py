"""Which code a key covers, on a package of three small modules."""

import pytest

from apnealab.core import code_keys

FILES = {
    "step.py": "from apnealab import maths\ndef run():\n    from apnealab.late import LIMIT\n"
    "    return maths.double(LIMIT)\n",
    "maths.py": "from numpy import abs\nTWO = 2\ndef double(x):\n    'Twice.'\n    return abs(TWO * x)\n"
    "def unused():\n    return 3\n",
    "late.py": "LIMIT = 5\nOTHER = 6\n",
}


@pytest.fixture
def key(tmp_path, monkeypatch):
    def forget():
        for value in vars(code_keys).values():
            getattr(value, "cache_clear", lambda: None)()

    def of(old="", new=""):
        for name, text in FILES.items():
            (tmp_path / name).write_text(text.replace(old, new))
        forget()
        return code_keys.code_digest("apnealab.step:run")

    monkeypatch.setattr(code_keys, "PACKAGE", tmp_path)
    yield of
    forget()


@pytest.mark.parametrize(
    ("old", "new", "counts"),
    [
        ("TWO = 2", "TWO = 3", True),
        ("LIMIT = 5", "LIMIT = 4", True),
        ("from numpy", "from cmath", True),
        ("OTHER = 6", "print(6)", True),
        ("OTHER = 6", "OTHER = 7", False),
        ("return 3", "return 4", False),
        ("Twice.", "Doubled.", False),
        ("TWO = 2", "TWO = 2  # a pair", False),
    ],
)
def test_a_key_covers_what_the_step_reaches_and_nothing_else(key, old, new, counts):
    assert (key(old, new) != key()) == counts

"""Whatever is done to a file, the outcome is a result or a message. WDSOPT_MUTATIONS sets how many are tried."""

import os
import random
import re
import shutil

import pytest

from wdsopt import Session, WdsoptError

COUNT = int(os.environ.get("WDSOPT_MUTATIONS", "120"))
JUNK = [
    "",
    "-1",
    "0",
    "nan",
    "1e29",
    "1e-29",
    "[",
    "]",
    "{}",
    "[]",
    ":",
    '"',
    "*",
    "all",
    "\0",
    "é",
    "\x1b[31m",
    "\n",
    ",",
    ";",
    "null",
]
TARGETS = {
    "inline.inp": ("open inline.inp", "simulate hours 2", "export out.inp --force", "map"),
    "problem.yaml": ("open problem.yaml", "step", "export out.inp --force", "save out.yaml --force"),
    "village-prices.csv": ("open village-design.yaml", "step"),
    "town-field.csv": ("open town-calibration.yaml", "show residuals"),
    "session.wds": ("source session.wds",),
    "state.wdsopt": ("open state.wdsopt", "step", "history", "undo"),
    "new.wdsopt": ("open new.wdsopt", "step", "history", "undo 4", "save again.wdsopt --force"),
}


def mutated(text, chance):
    parts = re.findall(r"[\w.+-]+|\s+|.", text)
    words = [k for k, part in enumerate(parts) if not part.isspace()]
    for k in chance.sample(words, chance.randint(1, 2)):
        parts[k] = chance.choice(
            [chance.choice(JUNK), parts[chance.choice(words)], parts[k] * 2, "\n".join([parts[k]] * 2)]
        )
    return "".join(parts)[: None if chance.random() < 0.95 else chance.randrange(len(text))]


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", TARGETS)
def test_a_mutated_file_gives_a_result_or_a_clear_error(name, root, here):
    for folder in ("networks", "tests/released/format-1"):
        shutil.copytree(root / folder, here, dirs_exist_ok=True)
    Session("problem.yaml").run("export inline.inp")
    Session("state.wdsopt").run("save new.wdsopt")
    clean, refused = (here / name).read_text(), 0
    for seed in range(COUNT):
        (here / name).write_text(mutated(clean, random.Random(seed)), "utf-8")
        try:
            session = Session()
            for command in TARGETS[name]:
                assert isinstance(session.run(command).text, str)
        except WdsoptError as error:
            assert str(error), seed
            refused += 1
        except Exception as error:
            error.add_note(f"mutation {seed}")
            raise
    assert 0 < refused < COUNT

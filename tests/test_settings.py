import json
import re
from dataclasses import fields

import pytest
from commands import ROOT, refusal

from ti_betasurf.commands.options import settings_from
from ti_betasurf.io.runs.settings_file import write_settings
from ti_betasurf.scene.presets import PRESETS
from ti_betasurf.scene.settings import Settings


def test_flags_beat_the_file_which_beats_the_preset(tmp_path):
    config = tmp_path / "mine.toml"
    config.write_text('preset = "fast"\nseed = 3\niterations = 10\nnormal_weight = 0\n')
    settings = settings_from(
        None, None, config, ["beta_rate=0", "start=grid"], iterations=20, seed=None
    )
    changes = {"seed": 3, "iterations": 20, "normal_weight": 0, "beta_rate": 0, "start": "grid"}
    assert settings == PRESETS["fast"].changed(changes)


@pytest.mark.parametrize("name", PRESETS)
def test_written_settings_read_back_whole(tmp_path, name):
    write_settings(PRESETS[name], tmp_path / "settings.json")
    assert settings_from(None, None, tmp_path / "settings.json", []) == PRESETS[name]


@pytest.mark.parametrize(
    ("content", "cure"),
    [
        ({"iteratons": 5}, 'Did you mean "iterations"?'),
        ({"iterations": 2.5}, "a whole number"),
        ({"iterations": True}, "a whole number"),
        ({"voxel": 1e-5}, "from 0.0025 to 0.1"),
        ({"max_surfels": 10**9}, "2,000,000"),
        ({"normal_weight": float("nan")}, "of at least 0"),
        ({"start": "sphere"}, "one of hull, grid"),
        ({"watertight": "yes"}, "true or false"),
        ({"version": 5}, "Upgrade betasurf"),
        ([1], "names and values"),
    ],
)
def test_a_bad_setting_names_the_file_and_the_cure(tmp_path, content, cure):
    (tmp_path / "c.json").write_text(json.dumps(content))
    message = refusal("fit", "scenes/lego", "--config", tmp_path / "c.json")
    assert "c.json" in message and cure in message


def test_the_docs_list_every_setting_with_its_default():
    page = (ROOT / "docs" / "commands.md").read_text()
    listed = dict(re.findall(r"^\| `(\w+)` \| `([^`]+)` \|", page, re.MULTILINE))
    assert {name: json.loads(text) for name, text in listed.items()} == {
        one.name: one.default for one in fields(Settings)
    }


def test_letter_case_does_not_matter(tmp_path):
    (tmp_path / "c.json").write_text('{"preset": "FAST", "densify": "Clone"}')
    settings = settings_from(None, None, tmp_path / "c.json", ["start=GRID", "detail=False"])
    changes = {"densify": "clone", "start": "grid", "detail": False}
    assert settings == PRESETS["fast"].changed(changes)


@pytest.mark.parametrize("value", ["[" * 5000, "9" * 5000, '"' + "x" * 5000], ids=range(3))
def test_a_huge_value_gets_a_short_answer(value):
    message = refusal("fit", "scenes/lego", "--preset", "Fast", "--set", f"seed={value}")
    assert "a whole number" in message and len(message) < 200

"""The table of functions, against textbook anatomy."""

import json
import subprocess
import sys

import pytest

from zserver.folders import shipped
from zserver.functions import caveat, functions
from zserver.sites import SITES


def numbers(function):
    return {int(area.split()[1]) for area in function.areas}


def test_language_lies_on_the_left_over_broca_and_wernicke():
    language = functions()["language"]
    assert all(area.endswith("left") for area in language.areas)
    assert all(site[-1] in "1357" for site in language.sites)
    assert {44, 45, 22} <= numbers(language)


@pytest.mark.parametrize(
    ("name", "sites", "areas"),
    [
        ("movement", {"C3", "Cz", "C4"}, {4, 6}),
        ("working-memory", {"F3", "F4"}, {40}),
        ("planning", {"F3", "F4"}, {46}),
        ("attention", {"P3", "P4"}, {7}),
        ("vision", {"O1", "O2"}, {17, 18, 19}),
        ("hearing", {"T3", "T4"}, {22}),
    ],
)
def test_a_function_lies_where_the_textbooks_put_it(name, sites, areas):
    assert sites <= set(functions()[name].sites)
    assert areas <= numbers(functions()[name])


def test_each_function_has_few_sites_and_the_deep_ones_are_left_out():
    assert all(2 <= len(set(one.sites) & set(SITES)) == len(one.sites) <= 5 for one in functions().values())
    assert not {"memory", "emotion"} & functions().keys()


def test_the_caveat_denies_a_diagnosis_and_credits_the_data():
    assert all(words in caveat() for words in ("fMRI", "no diagnosis", "Neurosynth", "Yarkoni", "ODbL"))


def test_the_script_gives_the_shipped_table(data, tmp_path):
    if not (data / "functions").is_dir():
        pytest.skip("Neurosynth's files are absent")
    script, out = shipped("norms") / "build_functions.py", tmp_path / "functions.json"
    subprocess.run([sys.executable, script, data / "functions", "--out", out], check=True)
    assert json.loads(out.read_bytes()) == json.loads(script.with_name(out.name).read_bytes())

"""[site.attributes], whose keys the user chooses."""

import os
import tomllib

import pytest

from emdr20d.config import reader
from emdr20d.errors import ConfigError
from tests.support.process import emdr20d

HEAD = '[watch]\ndirectory = "."\n[site.attributes]\nlicense = "CC-BY-4.0"\n'


@pytest.fixture
def config(tmp_path):
    return tmp_path / "emdr20d.toml"


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("year = 2021", "site.attributes.year must be text in quotes.*, not 2021$"),
        ("issued = 2021-01-03", "issued must be text in quotes.*, not 2021-01-03$"),
        ('keywords = ["wind"]', r'keywords must be text in quotes.*, not \["wind"\]$'),
        ('creator.name = "A"', "site.attributes.creator must be text in quotes"),
        ('comment = " "', "comment must be text in quotes"),
        ('comment = "a\\u0000b"', "comment must be text in quotes"),
        (f'comment = "{"x" * 2001}"', "of 1 to 2000 characters"),
        ('creator-name = "A"', "the name of site.attributes.creator-name must be a letter"),
        ('_FillValue = "0"', "the name of site.attributes._FillValue must be a letter"),
        ('"a\\nb" = "0"', "must be a letter"),
        *(
            (f'{name} = "x"', f"site.attributes.{name} is written by emdr20d itself")
            for name in ("Conventions", "conventions", "featureType", "site", "history", "step_km")
        ),
        *(
            (f'{name} = "x"', f"site.attributes.{name} has a meaning of its own")
            for name in ("units", "coordinates", "CLASS", "pandas", "geo")
        ),
        ("altitude_m = 18", r"altitude_m is a key of \[site\]; move it above \[site.attributes\]"),
    ],
    ids=lambda value: value[:20],
)
@pytest.mark.lowest
def test_a_bad_attribute_is_named_with_its_line(config, line, said):
    config.write_text(HEAD + line)
    with pytest.raises(ConfigError, match=said) as refusal:
        reader.read(config)
    assert ("line 5: " in str(refusal.value)) or "\\n" in line
    assert "\n" not in str(refusal.value)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ('[site]\nattributes = "x"', "line 2: site.attributes must be a table"),
        ("[site]\nattributes = {year = 2021}", "line 2: site.attributes.year must be text"),
        (HEAD + "".join(f'a{n} = "x"\n' for n in range(50)), 'line 3: .*at most 50 texts.*"$'),
        ("[site]\nname = 2021-01-03", "in quotes, not 2021-01-03$"),
    ],
    ids=range(4),
)
def test_a_bad_table_of_attributes_is_named_with_its_line(config, content, said):
    config.write_text(content)
    with pytest.raises(ConfigError, match=said):
        reader.read(config)


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
@pytest.mark.parametrize(
    "lines",
    ["", 'title = "Tromsø \\"漠河\\" \\\\ \\u007f"\nsource = "a"\ncomment = """b\n[c]"""'],
    ids=["none", "some"],
)
def test_check_config_prints_attributes_that_read_back_the_same(config, tmp_path, lines, encoding):
    config.write_text(f'watch.directory = "."\n[site.attributes]\n{lines}')
    result = emdr20d("check-config", config, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert tomllib.loads(result.stdout)["site"]["attributes"] == tomllib.loads(lines)
    (printed := tmp_path / "printed.toml").write_text(result.stdout)
    assert reader.read(printed).site == reader.read(config).site

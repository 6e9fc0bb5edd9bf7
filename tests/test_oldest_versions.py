"""CI takes the oldest versions from setup.cfg, and a bound that it missed would go untested."""

from scripts.oldest_versions import oldest_versions

EXAMPLE = """
[options]
install_requires =
    first>=1.26.4
    unbounded
    second-one>=2, <3; python_version >= "3.11"
[options.extras_require]
newer = first>=2
files =
    third>=15
dev =
    %(files)s
    pytest
"""


def test_the_lower_bounds_of_the_library_and_of_its_tests_become_pins():
    assert oldest_versions(EXAMPLE) == ["first==1.26.4", "second-one==2", "third==15"]

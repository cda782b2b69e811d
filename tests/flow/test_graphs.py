"""Graphs are checked before they run."""

import pytest

from rtfield import Block, Graph, InputError, Samples, blocks, hardware
from rtfield.flow import registry
from rtfield.flow.block import ports_of
from rtfield.flow.graph_file import parse_setting, ready_graphs
from tests.support.helpers import frames_of
from tests.support.toys import Gain

GOOD = """
[blocks.mics]
type = "simulator"
array = "matrix-voice"
seconds = 0.2

[blocks.spectra]
type = "stft"
input = "mics"
size = 256

[blocks.matrices]
type = "covariance"
input = "spectra"
window = "sliding"
"""


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("size =", "sise =", "block 'spectra': there is no setting 'sise'; did you mean 'size'"),
        ('"stft"', '"sftf"', "block 'spectra': there is no block type 'sftf'; .*stft"),
        ('input = "mics"', 'input = "mic"', "'spectra' takes .* 'mic'.* did you mean 'mics'"),
        ('input = "mics"', 'inptu = "mics"', "block 'spectra': .*'inptu'; did you mean 'input'"),
        (
            'input = "spectra"',
            'input = "mics"',
            "'matrices' needs Spectra, but 'mics' gives Samples.*'spectra'",
        ),
        ('input = "mics"', "", "'spectra' needs an input of Samples; it can come from 'mics'"),
        ('input = "mics"', 'input = {sample = "mics"}', "no port 'sample'; did you mean 'samples'"),
        ('input = "mics"', "input = 3", "block 'spectra': input must be"),
        ("256", '"big"', "block 'spectra': size cannot be 'big'; expected int"),
        ("256", "-4", "size must be at least 4, not -4"),
        ("0.2", "nan", "seconds must be a finite number"),
        ('"sliding"', '"slidng"', "window cannot be 'slidng'; did you mean 'sliding'"),
        ('array = "matrix-voice"', "", "block 'mics': the setting 'array' is missing"),
        ('type = "stft"', "", "block 'spectra': it needs a type"),
        ("[blocks.mics]", "[block.mics]", "no key 'block'; did you mean 'blocks'"),
        ("[blocks.mics]", "[blocks.mics", "not valid TOML.*line 2"),
        ("[blocks.mics]", "version = 9\n[blocks.mics]", "version 9 is unknown"),
        ("[blocks.mics]", '[processes]\np = ["spectrum"]\n[blocks.mics]', "did you mean 'spectra'"),
        ("seconds = 0.2", "sources = [{azimut_deg = 3}]", "unknown field azimut_deg"),
        (GOOD, "", "no blocks"),
    ],
)
def test_a_slip_is_named_with_its_cure(tmp_path, right, wrong, message):
    (path := tmp_path / "graph.toml").write_text(GOOD.replace(right, wrong))
    with pytest.raises(InputError, match=f"^graph.toml.*{message}"):
        Graph.load(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_graph_opens_however_it_was_saved(tmp_path, encoding):
    (path := tmp_path / "graph.toml").write_text(f"# café{GOOD}", encoding, newline="\r\n")
    assert Graph.load(path).check() == ["mics", "spectra", "matrices"]


def test_files_and_own_blocks_are_found_beside_the_graph(tmp_path):
    (tmp_path / "pair.csv").write_text("0,0,0\n0.1,0,0\n")
    (tmp_path / "mine.py").write_text(
        "from rtfield import Block, Samples\n"
        "class Ones(Block):\n"
        "    def process(self, samples: Samples) -> Samples:\n"
        "        return samples.with_data(0 * samples.data + 1)\n"
    )
    (tmp_path / "graph.toml").write_text(
        'processes.other = ["ones"]\n'
        'blocks.mics = {type = "simulator", array = "pair.csv", seconds = 9}\n'
        'blocks.ones = {type = "mine.py:Ones", input = "mics"}\n'
    )
    (frame,) = frames_of(Graph.load(tmp_path / "graph.toml", {"mics.seconds": 0.1}))
    assert frame.data.sum() == 2 * 1600


def test_a_loop_is_refused():
    graph = Graph()
    graph.add("a", Gain(), "b")
    graph.add("b", Gain(), "a")
    with pytest.raises(InputError, match="loop"):
        graph.check()


def test_python_settings_are_checked_too():
    with pytest.raises(InputError, match="did you mean 'band_hz'"):
        blocks.Stft(band=(1, 2))
    assert repr(blocks.Stft(band_hz=[1, 2])) == "Stft(band_hz=(1.0, 2.0))"


def test_a_choice_that_may_be_unset_is_suggested_too():
    with pytest.raises(InputError, match="did you mean 'nested'"):
        hardware.CountsFile(path="counts.npy", healpix="nest")


def test_ports_need_annotations():
    class Vague(Block):
        def process(self, samples) -> Samples:
            return samples

    with pytest.raises(InputError, match="annotate 'samples'"):
        Graph().add("a", Vague())


@pytest.mark.parametrize(
    ("text", "value"),
    [("a.b=3", 3), ("a.b=[1, 2.5]", [1, 2.5]), ("a.b=talk.wav", "talk.wav"), ("a.b=false", False)],
)
def test_a_setting_on_the_command_line(text, value):
    assert parse_setting(text) == ("a.b", value)


@pytest.mark.parametrize("name", ready_graphs())
def test_ready_graphs_are_sound(name):
    assert Graph.load(name).check()[0] == "input"


@pytest.mark.parametrize("name", registry.installed())
def test_every_installed_block_has_ports_and_a_description(name):
    kind = registry.find(name)
    assert kind.__doc__
    assert ports_of(kind).inputs or ports_of(kind).output

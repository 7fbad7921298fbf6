import csv
import http.server
import io
import os
import threading

import numpy as np
import pytest
import scipy.io

import jaxebt
from jaxebt import InputError, datasets
from jaxebt.cli import main
from jaxebt.io import species
from jaxebt.modelling.parameters import parameters_of

NAMES = "z F_m kap_X v kap kap_R p_M p_T k_J E_G E_Hb E_Hp h_a s_G T_A T_ref del_M d_V mu_E".split()  # noqa: SIM905
PAR = {name: float(value) for name, value in parameters_of(jaxebt.models.StandardDEB()).items() if name in NAMES}


def entry(kind="std", *, compressed=True, **changes):
    """An invented entry, laid out like Add-my-Pet's."""
    par = {name: value for name, value in (PAR | {"free": {"z": 1}, "f": 0.3} | changes).items() if value is not None}
    about = {"species": "Animal_fictum", "author": np.array(["A", "B"], object), "date_acc": [2020, 1, 2]}
    stream = io.BytesIO()
    scipy.io.savemat(stream, {"par": par, "metaPar": {"model": kind}, "metaData": about}, do_compression=compressed)
    return stream.getvalue()


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "results_A_b.mat").write_bytes(content)
        return tmp_path / "results_A_b.mat"

    return save


def test_an_entry_is_read_with_its_credit(saved):
    found = jaxebt.load_species(saved(entry("abj", E_Hj=0.1, p_M=np.uint16(900), T_ref=288.0, T_H=300, T_AH=9e4)))
    assert (found.name, found.notes) == ("Animal fictum", ())
    assert found.credit == "A, B: Add-my-Pet Animal fictum, version 2020-01-02 (CC BY 4.0)."
    model = found.model
    assert (model.type, model.E_Hj, model.p_M, model.T, model.T_H, model.T_AH) == ("abj", 0.1, 900, 288, 300, 9e4)


def test_what_is_assumed_is_said(saved):
    found = jaxebt.load_species(saved(entry(compressed=False, del_M=None, del_Mt=0.2, F_m=None, T_L=280.0)))
    assert (found.model.del_M, found.model.F_m, found.model.temperature_correction) == (1, 6.5, 1)
    assert all(word in " ".join(found.notes) for word in ("del_Mt = 0.2", "no F_m", "T_L and T_AL"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (entry("stx"), "Animal fictum .* has the model type 'stx'"),
        (entry("abj"), "lacks the parameter 'E_Hj'"),
        (entry("abj", E_Hj=0.01), "'E_Hj' is 0.01, but must be at least 'E_Hb'"),
        (entry(kap=1.2), "Animal fictum .* 'kap' is 1.2"),
        (entry(v=np.nan), "'v' is nan"),
        (entry(v="fast"), "'v' is not one number"),
        (entry(z=[1.0, 2.0]), "'z' is not one number"),
        (entry(E_Hp=1e3), "never reaches 'E_Hp'"),
        (entry(E_Hb=50.0, E_Hp=60.0), "embryo never reaches 'E_Hb'"),
        (entry(p_T=170.0), "cannot pay 'p_T'"),
        (entry()[:-40], "damaged or incomplete"),
        (entry()[:200] + b"?" + entry()[201:], "damaged or incomplete"),
        (entry()[:128], "lacks 'par'"),
        (b"", "not a binary .mat file"),
        (b"<html>" * 50, "not a binary .mat file"),
        (b"MATLAB 7.3 MAT-file", "'-v7'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unusable_entries_are_refused(saved, content, message):
    with pytest.raises(InputError, match=message):
        jaxebt.load_species(saved(content))


@pytest.mark.skipif(not os.environ.get("JAXEBT_DATA"), reason="JAXEBT_DATA does not name Add-my-Pet's entries")
def test_the_mouse_is_refused_and_a_misspelling_is_helped():
    with pytest.raises(InputError, match=r"Mus musculus .* 'stx'"):
        jaxebt.load_species("Mus musculus")
    with pytest.raises(InputError, match="Did you mean 'Danio rerio'"):
        jaxebt.load_species("Danio reiro")


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Stands in for the source, on loopback."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked += 1
            self.send_response(server.status or (200 if self.path.endswith("/A_b/results_A_b.mat") else 404))
            self.end_headers()
            self.wfile.write(server.content)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.status, server.content = 0, None, entry()
        monkeypatch.setattr(species, "SOURCE", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr(datasets, "_cache", lambda: tmp_path / "cache")
        monkeypatch.delenv("JAXEBT_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_a_species_is_downloaded_once_however_it_is_spelt(server):
    assert {jaxebt.load_species(name).name for name in ("A b", "a_B", " A  b ")} == {"Animal fictum"}
    assert server.asked == 1


def test_a_failed_download_leaves_nothing_behind(server, tmp_path):
    with pytest.raises(InputError, match="has no species 'A c'"):
        jaxebt.load_species("A c")
    server.content = entry()[:-40]
    with pytest.raises(InputError, match="was discarded"):
        jaxebt.load_species("A b")
    server.status = 403
    with pytest.raises(InputError, match="answered 403"):
        jaxebt.load_species("A b")
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_a_config_lays_its_own_values_over_the_species(saved, tmp_path):
    saved(entry("abj", E_Hj=0.1, v=0.2))
    config = tmp_path / "config.toml"
    config.write_text('model = "standard_deb"\nspecies = "results_A_b.mat"\n[parameters]\nE_Hj = 0.2')
    model = jaxebt.load(config).model
    assert (model.type, model.v, model.E_Hj) == ("abj", 0.2, 0.2)
    config.write_text('model = "daphnia_magna"\nspecies = "results_A_b.mat"')
    with pytest.raises(InputError, match='species: It needs model = "standard_deb"'):
        jaxebt.load(config)


def test_the_command_writes_statistics_a_figure_and_a_config(saved, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "")
    file, out = str(saved(entry())), tmp_path / "out"
    assert main(["species", file, "--f", "0.8", "--out", str(out)]) == 0
    assert "CC BY 4.0" in capsys.readouterr().out
    with (out / "statistics.csv").open() as stream:
        rows = {row["name"]: row for row in csv.DictReader(stream)}
    assert (float(rows["a_p"]["value"]), rows["a_p"]["unit"]) == (pytest.approx(8.489513336, rel=1e-7), "d")
    assert (out / "life_history.png").read_bytes().startswith(b"\x89PNG")
    assert jaxebt.load(out / "population.toml").model.food == "chemostat"
    assert main(["species", file, "--T", "20"]) == 2
    assert "293.15" in capsys.readouterr().err

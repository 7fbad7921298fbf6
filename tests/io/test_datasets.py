import dataclasses
import hashlib
import http.server
import os
import threading

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxebt import InputError, datasets
from jaxebt.io import downloads

# Invented numbers, laid out like the sources.
SCRIPTS = {
    "magna_cultures": b"tN = [0 1 2 3 4 5 6;\n 9 11 12 13 14 15 16];\ntN1 = tN(1,:);",
    "magna_individuals": "".join(
        f"data.tL_SK{i} = [ ...\n1 {i}.5];\ndata.tN_SK{i} = [9 {i}0\n%10 0\n];\n" for i in range(1, 5)
    ).encode(),
}


@pytest.fixture
def server(monkeypatch, tmp_path):
    """Stands in for both sources, on loopback."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            server.asked.append(self.path)
            answer, content = server.faults.pop(0) if server.faults else 200, server.files[self.path[1:-2]]
            self.send_response(200 if answer == "cut short" else answer)
            self.send_header("Content-Length", len(content))
            self.end_headers()
            self.wfile.write(content[:5] if answer == "cut short" else content)

        def log_message(self, *arguments):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.asked, server.faults, server.files = [], [], dict(SCRIPTS)
        monkeypatch.setattr(downloads, "PAUSES", (0, 0, 0))
        for name, script in SCRIPTS.items():
            url, sha256 = f"http://127.0.0.1:{server.server_port}/{name}.m", hashlib.sha256(script).hexdigest()
            source = dataclasses.replace(datasets._SOURCES[name], url=url, sha256=sha256)
            monkeypatch.setitem(datasets._SOURCES, name, source)
        monkeypatch.setattr(datasets, "_cache", lambda: tmp_path / "cache")
        monkeypatch.delenv("JAXEBT_DATA", raising=False)
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


def test_cultures_are_downloaded_once(server):
    datasets.magna_cultures()
    data = datasets.magna_cultures()
    assert server.asked == ["/magna_cultures.m"]
    assert "Kooijman" in data.credit
    frame = data.to_pandas()
    assert list(frame) == ["time", "culture", "total", "supply_before", "supply_after"]
    assert frame[frame.culture == "2"].to_numpy().tolist() == [[0, "2", 2, 120, 30], [9, "2", 12, 120, 30]]


def test_individuals_have_one_measurement_a_row(server):
    table = datasets.magna_individuals().table
    assert table.text("treatment") == ["SK1", "SK2", "SK3", "SK4"] * 2
    assert_array_equal(table.numbers("food"), [2, 0.5, 0.1, 0.02] * 2)
    assert_array_equal(table.numbers("length"), [1.5, 2.5, 3.5, 4.5] + [np.nan] * 4)
    assert_array_equal(table.numbers("offspring"), [np.nan] * 4 + [10, 20, 30, 40])


def test_a_changed_source_is_discarded(server, tmp_path):
    server.files["magna_cultures"] += b" "
    with pytest.raises(InputError, match="wrong hash"):
        datasets.magna_cultures()
    assert list((tmp_path / "cache").iterdir()) == []


def test_a_passing_fault_is_outlasted(server):
    server.faults += [503, "cut short", 429]
    assert_array_equal(datasets.magna_cultures().table.numbers("total")[:4], [1, 11, 2, 12])
    assert len(server.asked) == 4


@pytest.mark.parametrize(("status", "words", "attempts"), [(502, "Bad Gateway", 4), (404, "Not Found", 1)])
def test_giving_up_names_the_status(server, tmp_path, status, words, attempts):
    server.faults += [status] * 9
    with pytest.raises(InputError, match=rf"answered {status} \({words}\).*Download http"):
        datasets.magna_cultures()
    assert len(server.asked) == attempts
    assert list((tmp_path / "cache").iterdir()) == []


def test_offline_the_message_gives_a_remedy_that_works(server, tmp_path):
    server.shutdown()
    server.server_close()
    place = tmp_path / "cache" / "magna_cultures.m"
    with pytest.raises(InputError, match=r"Download http://127\.0\.0\.1") as caught:
        datasets.magna_cultures()
    assert str(place) in str(caught.value)
    place.write_bytes(SCRIPTS["magna_cultures"])
    assert len(datasets.magna_cultures().table) == 12


def test_a_local_folder_means_no_download(server, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXEBT_DATA", str(tmp_path))
    with pytest.raises(InputError, match="lacks the data set"):
        datasets.magna_cultures()
    (tmp_path / "magna_cultures.m").write_bytes(b"tN = [1 2];")
    with pytest.raises(InputError, match="hash differs"):
        datasets.magna_cultures()
    (tmp_path / "magna_cultures.m").write_bytes(SCRIPTS["magna_cultures"])
    assert len(datasets.magna_cultures().table) == 12
    assert server.asked == []


def test_a_misspelt_name():
    with pytest.raises(InputError, match="Did you mean 'magna_cultures'"):
        datasets.load("magna_culture")


@pytest.mark.skipif(not os.environ.get("JAXEBT_DATA"), reason="JAXEBT_DATA is not set")
def test_the_measured_data():
    cultures, individuals = datasets.magna_cultures().to_pandas(), datasets.magna_individuals().to_pandas()
    assert cultures.groupby("culture").size().tolist() == [12] * 6
    assert cultures.groupby("culture").supply_before.mean().tolist() == [240, 120, 60, 30, 12, 6]
    assert (len(individuals), individuals.length.count(), individuals.offspring.count()) == (152, 103, 49)

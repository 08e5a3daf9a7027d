import io
import zipfile

from tests.services.billing.support import made, with_parties


def test_names_with_separators_come_back_from_a_network_s_csv_files(sqlite_client):
    http, names = sqlite_client, {"G1": "a;=1+1", "L2": "b;'=1+1", "L3": 'c; "@x", d'}
    stored = made(http.post("/v1/networks", json=with_parties(**names)))["id"]
    files = http.get(f"/v1/networks/{stored}/file?format=zip").content
    assert b"a;'=1+1" in zipfile.ZipFile(io.BytesIO(files)).read("generators.csv")
    network = http.get(f"/v1/networks/{made(http.post('/v1/networks', content=files))['id']}").json()[
        "network"
    ]
    assert {unit["id"]: unit["party"] for unit in network["generators"] + network["loads"]} == names

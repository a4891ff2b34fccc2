"""Loading refuses damaged files, and never passes their sizes or indices on unchecked."""

import contextlib
import json
import struct
import time
import tracemalloc
import warnings

import numpy as np
import pytest
from formats.corruptions import corrupted, packed, unpacked, with_stated_shape
from formats.saved_fields import SAVED, readings

import rbfpde as rp

# Of processor time, which a busy machine does not inflate. Most files take a hundredth of it.
SECONDS_PER_FILE = 5


def test_bad_files(tmp_path):
    whole, path = (SAVED / "format1" / "vector_spline.npz").read_bytes(), tmp_path / "a.npz"
    newer = json.dumps({"format": "rbfpde", "version": 3}).encode()
    for write, message in [
        (lambda: path.write_bytes(whole[: len(whole) // 2]), "cut short"),
        (lambda: path.write_bytes(whole[:300] + b"xx" + whole[302:]), "damaged"),
        (lambda: path.write_text("x,y"), "not a field"),
        (lambda: np.savez(path, a=np.ones(3)), "not a field"),
        (lambda: np.savez(path, document=np.array([{}], dtype=object)), "damaged"),
        (lambda: np.savez(path, document=np.frombuffer(newer, np.uint8)), "version 3.*upgrade"),
        (lambda: np.savez(path, document=np.frombuffer(b"[" * 10**5, np.uint8)), "damaged"),
        (path.unlink, "cannot be read"),
    ]:
        write()
        with pytest.raises(rp.InputError, match=message):
            rp.load(path)


@pytest.mark.parametrize("version", [1, 2])
def test_random_damage_gives_an_input_error_or_a_field(version, tmp_path):
    files, path = sorted(SAVED.glob(f"format{version}/*.npz")), tmp_path / "a.npz"
    for file in files:
        readings(rp.load(file))  # compiles the loops before they are timed
    loaded = 0
    for seed in range(250):
        file = files[seed % len(files)]
        data, damage = corrupted(file, np.random.default_rng([version, seed]))
        path.write_bytes(data)
        start = time.process_time()
        try:
            with contextlib.suppress(rp.InputError), warnings.catch_warnings():
                warnings.simplefilter("ignore")  # wrong numbers may overflow
                assert "values" in readings(rp.load(path))
                loaded += 1
            assert time.process_time() - start < SECONDS_PER_FILE
        except Exception as error:
            error.add_note(f"{file.name}, seed {seed}: {damage}")
            raise
    # Both outcomes must be common, or the damage is too crude or too mild to test anything.
    assert 15 < loaded < 150


def opened(name, tmp_path):
    """The document and arrays of a fixture, in the current format."""
    rp.save(rp.load(min(SAVED.glob(f"format*/{name}.npz"))), tmp_path / "a.npz")
    return unpacked(tmp_path / "a.npz")


def first(document, kind):
    return next(record for record in document["records"] if record["kind"] == kind)


def assert_refused(data, message, tmp_path):
    (tmp_path / "a.npz").write_bytes(data)
    with pytest.raises(rp.InputError, match=message):
        rp.load(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("name", "kind", "key", "change", "message"),
    [
        ("stencil", "stencils", "nodes", lambda a: a + 10**6, '"nodes" must be a whole number'),
        ("stencil", "stencils", "cells", lambda a: a * 0, "simplex has no volume"),
        ("stencil", "stencils", "degree", lambda n: n + 1, "degree 5 has 21 monomials"),
        ("stencil", "stencils", "channels", lambda n: 4, "4 channels in 2-D"),
        ("stencil", "mesh", "simplices", lambda a: -a, '"simplices" must be a whole number'),
        ("blended", "blended", "nodes", lambda a: a + 10**6, '"nodes" must be a whole number'),
        ("blended", "blended", "nodes", lambda a: a[::-1], "not at exactly one vertex"),
        ("blended", "blended", "wedges", lambda a: a + 99, '"wedges" must be a whole number'),
        ("blended", "blended", "degrees", lambda a: a * 0, "functions have .* weights"),
        ("blended", "corner_functions", "counts", lambda a: a + 1, "do not add up"),
        ("blended", "corner_functions", "wedges", lambda a: a * 0, "no opening"),
        ("blended_disk", "curved_cells", "bent", lambda a: a + 10**6, '"bent" must be a whole'),
        ("blended_disk", "curved_cells", "edge_bulges", lambda a: a[:, :2], "2 edges in 2-D"),
        ("blended_ball", "curved_cells", "face_bulges", lambda a: a[:, :2], "4 faces"),
        ("blended_ball", "blended", "degrees", lambda a: a * 0 + 7, "degree is above 4"),
        ("torn", "kernels", "centres", lambda a: a[1:], "functions have .* weights"),
        ("torn", "kernels", "power", lambda n: 10**9, '"power" must be a whole number from 1'),
        ("torn", "line", "end", lambda a: a + 0.1, "a loop is open"),
        ("torn", "solution", "rho", lambda n: None, "reactions do not match rho"),
        ("torn", "law", "type", lambda n: "maxwell", "'maxwell' is unknown; try a newer"),
        ("ball", "domain", "origin", lambda a: a[:2], "d = 3 where 2 is needed"),
        ("grid_flow", "grid_bsplines", "shape", lambda s: [1, s[0] * s[1]], '"shape" must be'),
        ("grid_flow", "grid_bsplines", "origin", lambda a: a + 3, "do not cover its grid"),
        ("solid_grid", "grid_spline", "vector", lambda b: True, "needs components = 3"),
        ("poisson", "bspline_curve", "control_points", lambda a: a * 1e6, "leaves the domain"),
        ("solid", "curved_surface", "corners", lambda a: a * np.nan, '"corners" must be from'),
    ],
)
def test_the_message_names_the_damage(name, kind, key, change, message, tmp_path):
    document, arrays = opened(name, tmp_path)
    record = first(document, kind)
    if isinstance(record[key], dict) and "array" in record[key]:
        arrays["changed"] = change(arrays[record[key]["array"]])
        record[key] = {"array": "changed"}
    else:
        record[key] = change(record[key])
    assert_refused(packed(document, arrays), message, tmp_path)


def document_of(records):
    root = {"record": len(records) - 1}
    return {"format": "rbfpde", "version": 2, "records": records, "root": root}


def test_shared_records_cannot_stand_for_more_than_a_file_holds(tmp_path):
    def sums(count, right):
        pairs = [{"left": {"record": k}, "right": {"record": right(k)}} for k in range(count)]
        return document_of([{"kind": "grad"}, *({"kind": "sum"} | pair for pair in pairs)])

    assert_refused(packed(sums(90, lambda k: k), {}), "over 10000 parts", tmp_path)
    assert_refused(packed(sums(3000, lambda k: 0), {}), "nest more than", tmp_path)
    assert_refused(packed(sums(1, lambda k: 1), {}), "before it is defined", tmp_path)

    family = {"kind": "disk_series", "modes": 50_000, "powers": 1}
    expansion = {"kind": "expansion", "parts": [[{"record": 0}, {"array": "w"}]] * 10_000}
    data = packed(document_of([family, expansion]), {"w": np.ones(100_000)})
    assert_refused(data, "same arrays too many times", tmp_path)


def test_stated_sizes_are_refused_before_they_are_allocated(tmp_path):
    document, arrays = opened("scalar_spline", tmp_path)
    arrays["array0"] = with_stated_shape(np.ones(1), (10**8,))
    lying_header = packed(document, arrays)
    # Now make the zip directory agree with that header.
    lying_directory = bytearray(lying_header)
    size_field = lying_directory.rindex(b"array0.npy") - 22
    struct.pack_into("<I", lying_directory, size_field, len(arrays["array0"]) - 8 + 8 * 10**8)
    tracemalloc.start()
    try:
        assert_refused(lying_header, r"states the shape \(100000000,\)", tmp_path)
        assert_refused(lying_directory, "impossible size", tmp_path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()

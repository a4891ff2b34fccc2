"""Random damage to a saved file: to its bytes, and behind valid checksums to its JSON or arrays."""

import io
import json
import zipfile

import numpy as np

ODD_VALUES = [
    *(None, True, False, "", "x", [], [[]], {}, {"function": None}, {"map": {}}, {"pairs": []}),
    *(-1, 0, 1, 2, 3, 7, 40, 10**6, 2**31, 10**30, 0.5, -0.5, 1e-30, 1e-320, 1e30, 1e308),
    *({"float": "nan"}, {"float": "inf"}, {"float": "-inf"}),
]
ODD_FLOATS = [np.nan, np.inf, 0.0, -1.0, 5.0, 1e-300, 1e-30, 1e9, 1e30, 1e300]
ODD_INTEGERS = [-1, -2, 0, 1, 12, 1000, 2**31 - 1, -(2**31)]


def pick(random, items):
    return items[random.integers(len(items))]


def unpacked(path):
    """The document and the arrays of a file."""
    with np.load(path) as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("document").tobytes()), arrays


def packed(document, arrays):
    """The bytes of a file. An array that is given as bytes is written as it is."""
    out = io.BytesIO()
    text = np.frombuffer(json.dumps(document).encode(), np.uint8)
    with zipfile.ZipFile(out, "w") as archive:
        for name, array in ({"document": text} | arrays).items():
            with archive.open(f"{name}.npy", "w") as entry:
                entry.write(array) if isinstance(array, bytes) else np.save(entry, array)
    return out.getvalue()


def with_stated_shape(array, shape):
    """The bytes of a .npy file whose header states another shape."""
    out = io.BytesIO()
    header = {"descr": array.dtype.str, "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(out, header)
    return out.getvalue() + array.tobytes()


def places(value):
    """Every (container, key) within a JSON value."""
    if isinstance(value, list | dict):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def damage_document(random, document, arrays):
    records = document["records"]
    # Choosing the kind first gives rare kinds as much damage as common ones.
    kind = pick(random, sorted({record["kind"] for record in records}))
    record = pick(random, [record for record in records if record["kind"] == kind])
    container, key = pick(random, list(places(record if random.random() < 0.95 else document)))
    old, choice = container[key], random.random()
    if choice < 0.1:
        del container[key]
    elif choice < 0.4:
        container[key] = pick(random, ODD_VALUES)
    elif key == "record":
        container[key] = int(random.integers(len(records)))
    elif key == "array":
        container[key] = pick(random, list(arrays))
    elif key == "kind":
        container[key] = pick(random, records)["kind"]
    elif isinstance(old, bool):
        container[key] = not old
    elif isinstance(old, int | float):
        container[key] = pick(random, [old + 1, old - 1, -old, 2 * old, 0 * old, 10**6 * old])
    elif isinstance(old, list):
        container[key] = pick(random, [old[1:], old[::-1], old * 2, old * 50])
    else:
        other, own = pick(random, list(places(pick(random, records))))
        container[key] = json.loads(json.dumps(other[own]))
    return f"{kind}: {key} = {old!s:.60} became {container!s:.200}"


def damage_array(random, document, arrays):
    name = pick(random, list(arrays))
    old = np.atleast_1d(arrays[name])
    odd = pick(random, ODD_FLOATS if old.dtype.kind == "f" else ODD_INTEGERS)
    one = np.arange(old.size).reshape(old.shape) == random.integers(old.size or 1)
    changes = {
        "one entry": lambda: np.where(one, odd, old).astype(old.dtype),
        "a tenth": lambda: np.where(random.random(old.shape) < 0.1, odd, old).astype(old.dtype),
        "filled": lambda: np.full(old.shape, odd).astype(old.dtype),
        "scaled": lambda: (old * odd).astype(old.dtype),
        "shifted": lambda: (old + odd).astype(old.dtype),
        "shuffled": lambda: random.permutation(old.ravel()).reshape(old.shape),
        "fewer rows": lambda: old[: pick(random, [0, 1, -1])],
        "fewer columns": lambda: old[..., : pick(random, [0, 1, -1])],
        "more rows": lambda: np.concatenate([old, old]),
        "more columns": lambda: np.concatenate([old, old[..., :1]], axis=-1),
        "reshaped": lambda: pick(random, [old.T, old.ravel(), old[None], np.array(odd)]),
        "retyped": lambda: old.astype(pick(random, ["f4", ">f8", "i1", "u8", "?", "c16", "U3"])),
        "lying": lambda: with_stated_shape(old, (pick(random, [-1, 10**9, 10**18]), *old.shape)),
    }
    how = pick(random, list(changes))
    with np.errstate(all="ignore"):
        arrays[name] = changes[how]()
    return f"{name} of shape {old.shape}: {how}, with {odd}"


def corrupted(path, random):
    """The bytes of a damaged copy of a file, and a description of the damage."""
    choice = random.random()
    if choice < 0.15:
        data = bytearray(path.read_bytes())
        # The directory of a zip file is at its end, and is not covered by a checksum.
        at = int(len(data) * (1 - random.random() ** 3)) % len(data)
        data[at : None if choice < 0.03 else at + 2] = random.bytes(2)
        return bytes(data), f"bytes at {at}"
    document, arrays = unpacked(path)
    damage = damage_array if arrays and choice < 0.55 else damage_document
    description = damage(random, document, arrays)
    return packed(document, arrays), description

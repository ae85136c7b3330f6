"""Given parameters keep their results. Automatic choices and noise estimates may improve."""

import json

from support.frozen import arrays_of, distance, each_entry, solve

INTERCHANGEABLE = {"admm", "primal_dual"}


@each_entry("calls.json")
def test_a_call_keeps_its_result_and_the_keys_of_its_report(release, name, stored):
    arrays = arrays_of(release)
    result = solve(stored, arrays)
    report = json.loads(json.dumps(result.report.to_dict(), allow_nan=False))

    assert (report["task"], result.image.dtype) == (stored["task"], stored["dtype"])
    if "solver" in stored["arguments"] or stored["solver"] not in INTERCHANGEABLE:
        assert report["solver"] == stored["solver"]
    else:
        assert report["solver"] in INTERCHANGEABLE
    assert set(stored["keys"]) <= set(report)
    assert set(stored["parameters"]) <= set(report["parameters"])
    assert set(stored["tiles"]) <= set(report.get("tiles", ()))
    assert set(stored["extras"]) <= set(result.extras)
    if report["noise"] or stored["tolerance"] is None:  # Given parameters may need no estimate.
        for channel, keys in enumerate(stored["noise"]):
            assert set(keys) <= set(report["noise"][channel])

    if stored["tolerance"] is not None:
        for key in ("image", *stored["extras"]):
            values = result.image if key == "image" else result.extras[key]
            assert distance(values, arrays[f"{name}.{key}"]) <= stored["tolerance"], key

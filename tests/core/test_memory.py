"""How much memory is free."""

from napari_hubertv.core import memory


def test_a_batch_jobs_limit_counts_as_the_memory(tmp_path):
    group = tmp_path / "sys/fs/cgroup/jobs"
    (group / "step").mkdir(parents=True)
    (tmp_path / "proc/self").mkdir(parents=True)
    (tmp_path / "proc/self/cgroup").write_text("0::/jobs/step\n")
    for folder, limit in ((group, 1000), (group / "step", "max")):
        for name, text in {"max": limit, "current": 700, "stat": "inactive_file 50"}.items():
            (folder / f"memory.{name}").write_text(f"{text}\n")
    assert list(memory._room_in_control_groups(tmp_path)) == [350]

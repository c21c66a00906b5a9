import os
import time

from rezago.service import logs


def test_only_the_old_logs_of_our_dags_are_pruned(tmp_path):
    ages = {
        "dag_id=ours/run_id=old/task_id=fit/attempt=1.log": 31,
        "dag_id=ours/run_id=retried/task_id=fit/attempt=1.log": 31,
        "dag_id=ours/run_id=retried/task_id=fit/attempt=2.log": 1,
        "dag_id=theirs/run_id=old/task_id=fit/attempt=1.log": 31,
    }
    for name in ages:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    for path in tmp_path.rglob("*"):
        then = time.time() - 86400 * ages.get(path.relative_to(tmp_path).as_posix(), 31)
        os.utime(path, (then, then))
    logs.prune_logs(tmp_path, ["ours"])
    assert [(tmp_path / name).exists() for name in ages] == [False, True, True, True]


def test_a_large_log_is_set_aside_under_its_writer(tmp_path, monkeypatch):
    monkeypatch.setattr(logs, "_LARGEST_LOG_BYTES", 3)
    with (tmp_path / "scheduler.log").open("ab", buffering=0) as writer:
        for line in (b"first", b"2nd"):
            writer.write(line)
            logs.rotate(tmp_path / "scheduler.log")
    assert (tmp_path / "scheduler.old.log").read_bytes() == b"first"
    assert (tmp_path / "scheduler.log").read_bytes() == b"2nd"

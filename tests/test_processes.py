import logging
import os
import subprocess
import sys
from functools import partial

import pytest

from qgnn.errors import QgnnError
from qgnn.evaluation.thresholds import checked_thresholds
from qgnn.processes import Child, call_in_fresh_process


def test_the_call_runs_elsewhere_and_its_log_arrives_here(caplog, monkeypatch):
    monkeypatch.setattr(logging.getLogger("qgnn"), "propagate", True)
    code = "import logging; print('noise'); logging.getLogger('qgnn.x').warning('%d done', 3)"
    call_in_fresh_process(exec, code)
    (record,) = caplog.records
    assert record.getMessage() == "3 done"
    assert record.process != os.getpid()


def test_its_error_is_raised_here():
    with pytest.raises(QgnnError, match="--thresholds takes"):
        call_in_fresh_process(checked_thresholds, [])


@pytest.mark.parametrize(
    ("code", "kind", "message"),
    [
        ("raise KeyError('outer') from OSError(threading.Lock())", KeyError, "outer"),
        ("raise KeyError('outer', threading.Lock())", RuntimeError, "KeyError: .*outer"),
        ("raise type('Nameless', (Exception,), {})('outer')", RuntimeError, "Nameless: outer"),
    ],
)
def test_an_error_that_cannot_be_pickled_is_not_taken_for_a_death(code, kind, message):
    prelude = "import threading, tblib.pickling_support as tblib; tblib.install()"
    with pytest.raises(kind, match=message):
        call_in_fresh_process(exec, f"{prelude}\n{code}")


def test_its_death_is_a_message():
    with pytest.raises(QgnnError, match="ended with status 9"):
        call_in_fresh_process(os._exit, 9)


def test_it_ends_when_its_parent_is_killed():
    work = "import os, time; os.write(2, b'started\\n'); time.sleep(30); os.write(2, b'outlived')"
    code = f"from qgnn.processes import call_in_fresh_process as call; call(exec, {work!r})"
    with subprocess.Popen([sys.executable, "-c", code], stderr=subprocess.PIPE) as parent:
        assert parent.stderr.readline() == b"started\n"
        parent.kill()
        assert parent.stderr.read() == b""


def test_one_process_takes_call_after_call():
    child = Child(os.getpid)
    try:
        first = child.outcome.result()
        child.then(partial(int, "x"))
        assert isinstance(child.outcome.exception(), ValueError)
        child.then(os.getpid)
        assert child.outcome.result() == first != os.getpid()
    finally:
        child.stop()


@pytest.mark.parametrize(
    "habit",
    [
        "sys.path.insert(0, pathlib.Path('..'))",
        "sys.path.append(None)",
        "pathlib.Path('pickle.py').write_text('raise SystemExit')",
        "os.environ['PYTHONPATH'] = '.'; pathlib.Path('sitecustomize.py').write_text('print(1, flush=True)')",
        "os.environ['PYTHONINSPECT'] = '1'",
        "os.mkdir('gone'); os.chdir('gone'); os.rmdir('../gone')",
        "os.close(0); os.close(1); sys.stdin = sys.stdout = None",
        "signal.signal(signal.SIGCHLD, signal.SIG_IGN)",
        "socket.setdefaulttimeout(1e-6)",
    ],
)
def test_it_starts_whatever_a_notebook_has_left(habit, tmp_path):
    (tmp_path / "a:b").mkdir()
    (tmp_path / "a:b" / "mine.py").write_text("import os\ndef failure(): return os.system('exit 3') >> 8")
    code = (
        "import os, pathlib, signal, socket, sys; from qgnn.processes import call_in_fresh_process as call\n"
        f"sys.path.append(os.path.abspath('a:b')); import mine; {habit}\n"
        "os._exit(call(mine.failure))"
    )
    assert subprocess.run([sys.executable, "-P", "-c", code], cwd=tmp_path, timeout=60).returncode == 3

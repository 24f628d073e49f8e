"""Sweeping spares what is in use, on any host, and what cannot be replaced is refused early."""

import errno
import fcntl
import os
import re
import shlex
import shutil
import stat
import subprocess
from pathlib import Path

import pytest

import emgraph as eg
from emgraph.runtime import machine
from emgraph.runtime.folders import WorkFolder, claim_checkpoint_folder, sweep
from tests.support import COMMAND, rows

RELEASE_1_FOLDER = f".emgraph-work-{'0' * 16}"


@pytest.fixture
def nfs(monkeypatch):
    """Locks as another client sees them: none on folders, and exclusive ones only for writers."""
    flock = fcntl.flock

    def remote_flock(fd, kind):
        if stat.S_ISDIR(os.fstat(fd).st_mode):
            return
        if kind & fcntl.LOCK_EX and fcntl.fcntl(fd, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY:
            raise OSError(errno.EBADF, os.strerror(errno.EBADF))
        flock(fd, kind)

    monkeypatch.setattr(fcntl, "flock", remote_flock)
    monkeypatch.setattr(machine, "is_shared", lambda folder: True)


def test_another_host_spares_running_work(here, nfs):
    work = WorkFolder(here)
    checkpoint, locks = claim_checkpoint_folder(here, "job")
    sweep(here)
    assert work.path.is_dir() and checkpoint.is_dir()
    assert claim_checkpoint_folder(here, "job") is None
    locks.close()
    work.close()
    sweep(here)
    assert not os.listdir(here)


def test_another_host_spares_a_replaced_store_while_it_is_read(here, nfs):
    reader = eg.import_edges([(1, 2)], "g.emg")
    eg.import_edges([(3, 4)], "g.emg", overwrite=True)
    sweep(here)
    assert len(list(here.glob(".emgraph-work-*/g.emg/edges/*"))) == 1
    del reader
    sweep(here)
    assert os.listdir(here) == ["g.emg"]


def test_a_folder_of_release_1_on_a_shared_disk_is_spared_for_a_week(here, nfs):
    Path(RELEASE_1_FOLDER).mkdir()
    sweep(here)
    assert os.listdir(here) == [RELEASE_1_FOLDER]
    os.utime(RELEASE_1_FOLDER, (0, 0))
    sweep(here)
    assert not os.listdir(here)


@pytest.mark.parametrize("held", [RELEASE_1_FOLDER, f"{RELEASE_1_FOLDER}/g.emg"])
def test_the_folder_locks_of_release_1_are_respected(here, held):
    Path(RELEASE_1_FOLDER, "g.emg").mkdir(parents=True)
    fd = os.open(held, os.O_RDONLY)
    fcntl.flock(fd, fcntl.LOCK_SH)
    sweep(here)
    assert Path(RELEASE_1_FOLDER, "g.emg").is_dir()
    os.close(fd)
    sweep(here)
    assert not os.listdir(here)


def test_release_1_sees_our_locks_and_passes_over_our_work_folders(here):
    work, (checkpoint, locks) = WorkFolder(here), claim_checkpoint_folder(here, "job")
    reader = eg.import_edges([(1, 2)], "g.emg")
    assert not re.fullmatch(r"\.emgraph-work-[0-9a-f]{16}", work.path.name)
    for folder in (checkpoint, reader.path):
        fd = os.open(folder, os.O_RDONLY)
        with pytest.raises(BlockingIOError):
            fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
        os.close(fd)
    locks.close()


def after_mounting(mount, *arguments):
    """The command, in a mount namespace of its own."""
    private = ["unshare", "--mount", "sh", "-c"]
    if not shutil.which("unshare") or subprocess.run([*private, mount], check=False).returncode:
        pytest.skip("cannot mount here")
    script = f"{mount} && {shlex.join([*COMMAND, *arguments])}"
    return subprocess.run([*private, script], capture_output=True, text=True, check=False)


@pytest.mark.parametrize(
    ("mount", "store", "message"),
    [
        ("mount --bind lower/g.emg top", "top", "is a mount point"),
        ("mount --bind upper top", "top", "is a mount point"),
        (
            "mount -t overlay overlay top "
            "-o lowerdir=lower,upperdir=upper,workdir=work,redirect_dir=off",
            "top/g.emg",
            "lower layer",
        ),
    ],
)
def test_a_store_that_cannot_be_replaced_is_refused_before_reading(here, mount, store, message):
    for name in ("upper", "work", "top"):
        Path(name).mkdir()
    eg.import_edges([(1, 2)], "lower/g.emg")
    Path("bad.txt").write_text("1 2\n3\n")
    done = after_mounting(mount, "import", "bad.txt", store, "--overwrite")
    assert done.returncode == 1 and message in done.stderr
    assert rows(eg.sql("lower/g.emg", "FROM edges")) == [(1, 2)]


def test_a_file_that_is_a_mount_point_is_written_into(here):
    eg.import_edges([(1, 2)], "g.emg")
    for name in ("host.csv", "out.csv"):
        Path(name).write_text("an older and longer result")
    done = after_mounting("mount --bind host.csv out.csv", "export", "g.emg", "out.csv")
    assert done.returncode == 0, done.stderr
    assert Path("host.csv").read_text() == "src,dst\n1,2\n"

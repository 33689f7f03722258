"""Runs examples/launchers on a real Ray or Slurm of its own, and kills workers on the way.

Start it only as `tests/tools/loopback-only python benches/launches.py ray|slurm`.
"""

import ctypes
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from workloads import BINARY, TOP, target

LAUNCHERS = TOP / "examples/launchers"
DOCUMENTS = 40
PAGES = 8
# The last page of the first document waits for probe/go, so that the run outlasts every kill.
PIPELINE = f'''
format = 1
flow = "text = join(reduce(read(expand(split(document)))))"
source = {{ jsonl = "*.jsonl", port = "document" }}
sinks.rows = {{ port = "text", jsonl = "rows/{{shard}}.jsonl" }}

[stages]
split.plugin = "{TOP}/target/guests/wasm32-wasip2/guest/probe.wasm"
join.plugin = "{TOP}/target/guests/wasm32-wasip2/guest/probe.wasm"
read.plugin = "{TOP}/target/guests/wasm32-wasip2/guest/probe.wasm"
read.folders = [{{ path = "probe", guest = "/probe", write = true }}]
'''
RUN = ["pipeline.toml", "in.jsonl", "-o", "out", "--json", "--min-workers=2"]


def wait_until(what: str, holds: Callable[[], object]) -> None:
    deadline = time.monotonic() + 120
    while not holds():
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting until {what}")
        time.sleep(0.1)


@contextmanager
def background(command: Sequence[str | Path], log: str) -> Iterator["subprocess.Popen[bytes]"]:
    """Runs a command, with its output in LOG.out and LOG.err, and at the end stops it and all that it started."""
    with open(f"{log}.out", "w") as out, open(f"{log}.err", "w") as err:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=out, stderr=err)
    try:
        yield process
    except BaseException:
        print(f"-- {log}\n{Path(f'{log}.err').read_text()[-3000:]}", file=sys.stderr)
        raise
    finally:
        if process.poll() is None:
            family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
            process.terminate()
            for survivor in psutil.wait_procs(family, timeout=15)[1]:
                survivor.kill()


def workers() -> dict[str, psutil.Process]:
    """The live workers by name, among this process's own descendants."""
    found = {}
    for process in psutil.Process().children(recursive=True):
        try:
            words = process.cmdline()
        except psutil.NoSuchProcess:
            continue
        if words[:2] == [str(BINARY), "worker"]:
            found[words[words.index("--name") + 1]] = process
    return found


def write_project() -> None:
    Path("pipeline.toml").write_text(PIPELINE)
    Path("probe").mkdir()
    Path("probe/entered").touch()
    rows = [
        {"id": f"d{n}", "pages": PAGES, "page_ms": 50, "held_page": None if n else PAGES - 1} for n in range(DOCUMENTS)
    ]
    Path("in.jsonl").write_text("".join(json.dumps(row) + "\n" for row in rows))


def wait_for_work(system: str) -> bool:
    """Waits until pages are being read, and then looks for the token on command lines."""
    wait_until("pages are read", lambda: len(Path("probe/entered").read_text().split()) >= 4 * PAGES)
    token = next(iter(workers().values())).environ()["RAYORCH_TOKEN"]
    shown = sum(token in " ".join(process.info["cmdline"] or []) for process in psutil.process_iter(["cmdline"]))
    return target(f"{system}, command lines with the token", str(shown), "0", shown == 0 and len(token) == 64)


def kill_and_await_return(name: str, victim: psutil.Process, log: Path) -> None:
    def joins() -> int:
        return log.read_text().count(f"worker {name} joined")

    worker, before = workers()[name], joins()
    victim.kill()
    wait_until(f"{name} is given up", lambda: f"worker {name} was lost" in log.read_text())
    wait_until(f"{name} has joined again", lambda: joins() > before)
    wait_until(f"the old {name} is gone", lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)


def outputs_hold(what: str) -> bool:
    lines = [line for shard in Path("out/rows").glob("*.jsonl") for line in shard.read_text().splitlines()]
    expected = [" ".join(f"d{n}:{page}" for page in range(PAGES)) for n in range(DOCUMENTS)]
    whole = sorted(json.loads(line)["value"] for line in lines) == sorted(expected)
    return target(what, f"{len(lines)} documents, {'whole' if whole else 'wrong'}", f"{DOCUMENTS}, whole", whole)


def judge(system: str, status: int, stdout: Path, kills: int) -> bool:
    losses = sum(worker["losses"] for worker in json.loads(stdout.read_text())["workers"].values())
    wait_until("no worker is left", lambda: not workers())
    figure = f"status {status}, workers lost: {losses}"
    return target(system, figure, f"0, at least {kills}", status == 0 and losses >= kills) and outputs_hold(system)


def stops_cleanly(what: str, command: Sequence[str | Path], stop: Callable[[int], object], log: Path) -> bool:
    """Starts the run afresh and calls `stop` with the launcher's process id."""
    Path("probe/go").unlink(missing_ok=True)
    Path("probe/entered").write_text("")
    with background([*command, *RUN, "--restart"], "stopped") as launcher:
        wait_until("pages are read", Path("probe/entered").read_text)
        stop(launcher.pid)
        wait_until("the coordinator has stopped", lambda: "run the same command again" in log.read_text())
        wait_until("no worker is left", lambda: not workers())
    Path("probe/go").touch()
    return exits(f"{what} and resumed", [*command, *RUN], 0) and outputs_hold(what)


def exits(what: str, command: Sequence[str | Path], wanted: int) -> bool:
    with background(command, "brief") as process:
        status = process.wait(120)
    return target(what, f"status {status}", str(wanted), status == wanted)


def on_ray() -> bool:
    os.environ.update(RAY_ADDRESS="127.0.0.1:6379", RAY_AUTH_MODE="token", RAY_AUTH_TOKEN=os.urandom(32).hex())
    head: list[str | Path] = [Path(sys.executable).with_name("ray"), "start", "--head", "--block"]
    head += ["--node-ip-address=127.0.0.1", "--include-dashboard=false", f"--temp-dir={Path.cwd()}/ray"]
    # The GPU is only a number in Ray's accounts.
    head += ["--num-cpus=2", "--num-gpus=1", f"--object-store-memory={100 << 20}"]
    launcher: list[str | Path] = [sys.executable, LAUNCHERS / "rayorch_ray.py", "--binary", BINARY]
    launcher += ["--workers", "cpus=1", "--workers", "cpus=1,gpus=1", "--"]
    with background(head, "head"):
        wait_until("Ray is up", lambda: "Ray runtime started" in Path("head.out").read_text())
        with background([*launcher, *RUN], "run") as run:
            held = wait_for_work("Ray")
            shown = [worker.environ()["CUDA_VISIBLE_DEVICES"] for _, worker in sorted(workers().items())]
            held &= target("Ray, GPUs shown to the workers", str(shown), "['', '0']", shown == ["", "0"])
            # One worker dies by itself, and the other with the Ray process that started it.
            kill_and_await_return("ray-0-0", workers()["ray-0-0"], Path("run.err"))
            kill_and_await_return("ray-1-0", workers()["ray-1-0"].parent(), Path("run.err"))
            Path("probe/go").touch()
            held &= judge("Ray", run.wait(120), Path("run.out"), kills=2)
        held &= stops_cleanly(
            "Ray, stopped", launcher, lambda pid: psutil.Process(pid).terminate(), Path("stopped.err")
        )
        held &= exits("Ray, a missing pipeline", [*launcher, "missing.toml", "-o", "out"], 2)
        refused = f"r.run({[*RUN, '--restart']}, [r.Workers(flags=['--unknown'])], binary={str(BINARY)!r})"
        script = f"import sys; sys.path.append({str(LAUNCHERS)!r}); import rayorch_ray as r; {refused}"
        held &= exits("Ray, workers that cannot start", [sys.executable, "-c", script], 1)
        return held and "no worker of group 0 is left" in Path("brief.err").read_text()


def slurm_config(folder: Path) -> str:
    return f"""
ClusterName=bench
SlurmctldHost=localhost(127.0.0.1)
SlurmUser=root
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}/state
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdSpoolDir={folder}/spool-%n
SlurmdPidFile={folder}/slurmd-%n.pid
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
MailProg=/bin/true
NodeName=one NodeHostname=localhost NodeAddr=127.0.0.1 Port=6821 CPUs=2
NodeName=two NodeHostname=localhost NodeAddr=127.0.0.2 Port=6822 CPUs=2
PartitionName=all Nodes=ALL Default=YES
"""


def idle_nodes() -> str:
    sinfo = ["sinfo", "--noheader", "--states=idle", "--responding", "--format=%D"]
    return subprocess.run(sinfo, capture_output=True, text=True, check=False).stdout.strip()


def on_slurm() -> bool:
    folder = Path.cwd()
    # Slurm resolves no IPv4 address at all while 127.0.0.1 is the only one.
    subprocess.run(["ip", "address", "add", "127.0.0.2/8", "dev", "lo"], check=True)
    Path("slurm.conf").write_text(slurm_config(folder))
    Path("munge.key").touch(0o600)
    Path("munge.key").write_bytes(os.urandom(128))
    os.environ.update(SLURM_CONF=str(folder / "slurm.conf"), RAYORCH_BINARY=str(BINARY))
    munged = ["munged", "--foreground", "--force", f"--socket={folder}/munge.socket"]
    munged += [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed")]
    sbatch: list[str | Path] = ["sbatch", "--wait", "--nodes=2", "--cpus-per-task=2", "--time=5"]
    sbatch += ["--output=job.out", "--error=job.err", LAUNCHERS / "rayorch.sbatch"]
    with ExitStack() as stack:
        stack.enter_context(background(munged, "munged"))
        wait_until("munge is up", Path("munge.socket").exists)
        stack.enter_context(background(["slurmctld", "-D"], "slurmctld"))
        for node in ("one", "two"):
            stack.enter_context(background(["slurmd", "-D", "-N", node], node))
        wait_until("both nodes are idle", lambda: idle_nodes() == "2")
        job = stack.enter_context(background([*sbatch, *RUN], "sbatch"))
        try:
            held = wait_for_work("Slurm")
            kill_and_await_return("two-1", workers()["two-1"], Path("job.err"))
            Path("probe/go").touch()
            held &= judge("Slurm", job.wait(120), Path("job.out"), kills=1)
            held &= stops_cleanly(
                "Slurm, cancelled", sbatch, lambda _: subprocess.check_call(["scancel", "--me"]), Path("job.err")
            )
            held &= exits("Slurm, a missing pipeline", [*sbatch, "missing.toml", "-o", "out"], 2)
            os.environ["RAYORCH_WORKER_FLAGS"] = "--unknown"
            return exits("Slurm, workers that cannot start", [*sbatch, *RUN, "--restart"], 1) and held
        except BaseException:
            print("-- job", *(log.read_text() for log in folder.glob("job.err")), sep="\n", file=sys.stderr)
            raise


def main(system: str) -> bool:
    if "PEERS_ISOLATED" not in os.environ:
        sys.exit("start this through tests/tools/loopback-only")
    # Slurm's steps detach from their parents. As their new parent, this process can find them and end them.
    set_child_subreaper = 36
    ctypes.CDLL(None).prctl(set_child_subreaper, ctypes.c_ulong(1))
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_project()
        try:
            return {"ray": on_ray, "slurm": on_slurm}[system]()
        finally:
            for orphan in psutil.Process().children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    orphan.kill()


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1]))

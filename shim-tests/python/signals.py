"""`signals.py LAUNCHER...` starts small programs through the launcher, and prints what their caller sees."""

import os
import pty
import signal
import subprocess
import sys

LAUNCHER = sys.argv[1:]


def start(script, **options):
    """Returns once the script has printed its first line."""
    line = [*LAUNCHER, "bash", "-c", script]
    process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options)
    return process, process.stdout.readline()


def read_until(terminal, end):
    seen = b""
    while end not in seen:
        seen += os.read(terminal, 100)
    return seen


process, _ = start("echo; exec sleep 600")
process.terminate()
print("SIGTERM:", process.wait())

process, _ = start("trap 'exit 5' USR1; echo; while :; do sleep 0.05; done")
process.send_signal(signal.SIGUSR1)
print("a handler:", process.wait())

process, _ = start("echo; exec sleep 600")
process.kill()
print("SIGKILL:", process.stdout.read() or "gone", process.wait())

process, _ = start("echo; exec >&-; read -r line; exit $line")
print("closed output:", process.stdout.read(), process.communicate(b"6\n")[0], process.returncode)


ready, told = os.pipe()
process, _ = start(f"echo; exec {told}>&-; read -r line", pass_fds=[told])
os.close(told)
print("closed descriptor:", os.read(ready, 1), process.communicate(b"\n")[0])


def unusual():
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR2])


line = [*LAUNCHER, "grep", "^Sig[BI]", "/proc/self/status", "/nowhere"]
done = subprocess.run(line, capture_output=True, preexec_fn=unusual, check=False)
print("inherited:", done.stdout, done.returncode)

COUNT = """
import signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
print("ready", flush=True)
signal.sigwait([signal.SIGINT])
print("Ctrl-C:", 2 if signal.sigtimedwait([signal.SIGINT], 1) else 1, "time", flush=True)
print("typed", input(), "end", flush=True)
sys.exit(3)
"""
shell, terminal = pty.fork()
if not shell:
    # As a shell with job control runs it.
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)
    job = subprocess.Popen([*LAUNCHER, sys.executable, "-c", COUNT], process_group=0)
    os.tcsetpgrp(0, job.pid)
    print("in front", flush=True)
    print("Ctrl-Z:", os.WIFSTOPPED(os.waitpid(job.pid, os.WUNTRACED)[1]), "so far", flush=True)
    os.killpg(job.pid, signal.SIGCONT)
    os._exit(job.wait())
seen = b""
while b"ready" not in seen or b"in front" not in seen:
    seen += os.read(terminal, 100)
for key, start_of_answer, end in [(b"\x03", b"Ctrl-C", b"time"), (b"\x1a", b"Ctrl-Z", b"so far"), (b"hi\n", b"typed", b"end")]:
    os.write(terminal, key)
    seen = read_until(terminal, end)
    print(seen[seen.index(start_of_answer) : seen.index(end) + len(end)].decode())
print("on a terminal:", os.waitstatus_to_exitcode(os.waitpid(shell, 0)[1]))

# This program makes a process group of its own, unless it leads one already.
leader, terminal = pty.fork()
if not leader:
    os.execv(LAUNCHER[0], [*LAUNCHER, "timeout", "30", "sh", "-c", "echo ready; exec sleep 60"])
read_until(terminal, b"ready")
os.write(terminal, b"\x03")
print("Ctrl-C under timeout:", os.waitstatus_to_exitcode(os.waitpid(leader, 0)[1]))

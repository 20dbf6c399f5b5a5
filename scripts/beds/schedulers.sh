# shellcheck shell=bash
# The schedulers, the container engine and the simulator that the manual's recipes name.

unless_quick need_packages iproute2 runc podman libhwloc15 libdbus-1-3 libnuma1 liblua5.1-0

# Installed, its daemons would start with the machine.
unpack_slurm() {
    local program
    unpack_debs amd64 slurmctld slurmd slurm-client slurm-wlm-basic-plugins munge libmunge2
    # A daemon knows that it is one by its name.
    for program in usr/sbin/*-wlm; do mv "$program" "${program%-wlm}"; done
    for program in usr/sbin/{slurm*,munged} usr/bin/s{run,alloc,info}; do
        # shellcheck disable=SC2016 # the loader expands it
        patchelf --force-rpath --set-rpath '$ORIGIN/../lib/x86_64-linux-gnu:$ORIGIN/../lib/x86_64-linux-gnu/slurm-wlm' "$program"
    done
}

# For the system's Python. Ray starts several interpreters, and each would compile it again.
unpack_ray() { PIP_ROOT_USER_ACTION=ignore /usr/bin/python3 -m pip install --quiet --target . ray==2.61.0; }

unpack_mujoco() { PIP_ROOT_USER_ACTION=ignore /usr/bin/python3 -m pip install --quiet --no-compile --target . mujoco==3.3.7; }

# It takes NumPy from MuJoCo's folder.
unpack_gymnasium() {
    PIP_ROOT_USER_ACTION=ignore /usr/bin/python3 -m pip install --quiet --no-compile --no-deps --target . \
        gymnasium==1.4.0 cloudpickle farama-notifications typing-extensions
}

unless_quick need_packages libosmesa6
unless_quick start_fetching slurm ray mujoco gymnasium

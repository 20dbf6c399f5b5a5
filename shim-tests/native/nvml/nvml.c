/* NVML, as its reference manual has it, for two GPUs at 41:00.0 and 42:00.0. $NVML_0 and $NVML_1 list the pids of
 * their graphics processes. Each has 100 MiB. PROCESSES is the version of that function that the driver has. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { SUCCESS, INSUFFICIENT_SIZE = 7 };

struct pci {
    char legacy_id[16];
    unsigned domain, bus, device, ids, subsystem;
    char id[32];
};

struct process {
    unsigned pid;
    unsigned long long memory;
    unsigned gpu_instance, compute_instance;
};

int nvmlInit_v2(void) { return SUCCESS; }
int nvmlShutdown(void) { return SUCCESS; }
int nvmlDeviceGetCount_v2(unsigned *count) { return *count = 2, SUCCESS; }
int nvmlDeviceGetHandleByIndex_v2(unsigned index, uintptr_t *device) { return *device = 0x41 + index, SUCCESS; }
int nvmlDeviceGetName(uintptr_t device, char *name, unsigned room) { return snprintf(name, room, "NVIDIA A40"), SUCCESS; }

int nvmlDeviceGetUUID(uintptr_t device, char *uuid, unsigned room)
{
    snprintf(uuid, room, "GPU-%x000000-0000-0000-0000-000000000000", (unsigned)device);
    return SUCCESS;
}

int nvmlDeviceGetPciInfo_v3(uintptr_t device, struct pci *pci)
{
    *pci = (struct pci){.bus = device, .ids = 0x220410de};
    snprintf(pci->id, sizeof pci->id, "00000000:%02X:00.0", pci->bus);
    return SUCCESS;
}

int PROCESSES(uintptr_t device, unsigned *count, struct process *processes)
{
    char *rest = getenv(device == 0x41 ? "NVML_0" : "NVML_1") ?: "";
    unsigned room = *count;
    *count = 0;
    for (unsigned pid; (pid = strtoul(rest, &rest, 10)); ++*count)
        if (*count < room)
            processes[*count] = (struct process){pid, 100 << 20, -1, -1};
    return *count > room ? INSUFFICIENT_SIZE : SUCCESS;
}

/* CUDA's driver API for the GPUs of nvml.c. The second is the faster, so CUDA counts it first. */
#include <stdio.h>

int cuInit(unsigned flags) { return 0; }
int cuDeviceGetCount(int *count) { return *count = 2, 0; }
int cuDeviceGet(int *device, int ordinal) { return *device = ordinal, 0; }
int cuDeviceGetPCIBusId(char *id, int room, int device) { return snprintf(id, room, "0000:%02X:00.0", 0x42 - device), 0; }

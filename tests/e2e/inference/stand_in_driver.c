/* Stands in for libcuda.so.1. It answers the questions of discovery, and computes nothing.
 * STAND_IN_GPUS lists each GPU's memory in GiB; STAND_IN_STATUS is what cuInit returns. */
#include <stdio.h>
#include <stdlib.h>

enum { SUCCESS = 0, NO_DEVICE = 100, INVALID_DEVICE = 101, MAX_GPUS = 64 };

static size_t gib[MAX_GPUS];
static int count;

int cuInit(unsigned flags) {
    char *status = getenv("STAND_IN_STATUS"), *list = getenv("STAND_IN_GPUS");
    if (status) return atoi(status);
    for (count = 0; list && count < MAX_GPUS && (gib[count] = strtoul(list, &list, 10));) count++;
    return count ? SUCCESS : NO_DEVICE;
}

int cuDriverGetVersion(int *version) {
    *version = 13000;
    return SUCCESS;
}

int cuDeviceGetCount(int *gpus) {
    *gpus = count;
    return SUCCESS;
}

int cuDeviceGet(int *device, int ordinal) {
    *device = ordinal;
    return ordinal < count ? SUCCESS : INVALID_DEVICE;
}

int cuDeviceGetName(char *name, int length, int device) {
    snprintf(name, length, "Stand-in H20");
    return SUCCESS;
}

int cuDeviceTotalMem_v2(size_t *bytes, int device) {
    *bytes = gib[device] << 30;
    return SUCCESS;
}

/* Stands in for libcuda.so.1. It answers the questions of discovery, and computes nothing.
 *
 * STAND_IN_GPUS        each GPU's memory in GiB, as TOTAL or TOTAL/FREE. With nothing free, a
 *                      context cannot be started on it.
 * STAND_IN_STATUS      what cuInit returns. -DSTUB makes it the toolkit's stub.
 * STAND_IN_VERSION     the newest CUDA, such as 12020; 13000 by default.
 * STAND_IN_CAPABILITY  the compute capability, such as 70; 90 by default. */
#include <stdio.h>
#include <stdlib.h>

enum { SUCCESS = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, STUB_LIBRARY = 34, NO_DEVICE = 100 };
enum { INVALID_DEVICE = 101, INVALID_CONTEXT = 201, SYSTEM_DRIVER_MISMATCH = 803 };
enum { CAPABILITY_MAJOR = 75, CAPABILITY_MINOR = 76, MAX_GPUS = 64 };

/* A GPU serves as its own primary context. */
static struct gpu {
    size_t total_gib, free_gib;
    _Atomic int retained;
} gpus[MAX_GPUS];
static int count;
static _Thread_local struct gpu *current;

static int setting(const char *name, int otherwise) {
    char *value = getenv(name);
    return value ? atoi(value) : otherwise;
}

int cuInit(unsigned flags) {
#ifdef STUB
    return STUB_LIBRARY;
#endif
    char *list = getenv("STAND_IN_GPUS");
    for (count = 0; list && count < MAX_GPUS; count++) {
        struct gpu *gpu = &gpus[count];
        if (!(gpu->total_gib = strtoul(list, &list, 10))) break;
        gpu->free_gib = *list == '/' ? strtoul(list + 1, &list, 10) : gpu->total_gib;
    }
    return setting("STAND_IN_STATUS", count ? SUCCESS : NO_DEVICE);
}

int cuGetErrorName(int status, const char **name) {
    *name = status == OUT_OF_MEMORY            ? "CUDA_ERROR_OUT_OF_MEMORY"
            : status == SYSTEM_DRIVER_MISMATCH ? "CUDA_ERROR_SYSTEM_DRIVER_MISMATCH"
                                               : NULL;
    return *name ? SUCCESS : INVALID_VALUE;
}

int cuDriverGetVersion(int *version) {
    *version = setting("STAND_IN_VERSION", 13000);
    return SUCCESS;
}

int cuDeviceGetCount(int *found) {
    *found = count;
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

int cuDeviceGetAttribute(int *value, int attribute, int device) {
    int capability = setting("STAND_IN_CAPABILITY", 90);
    *value = attribute == CAPABILITY_MAJOR ? capability / 10 : capability % 10;
    return attribute == CAPABILITY_MAJOR || attribute == CAPABILITY_MINOR ? SUCCESS : INVALID_VALUE;
}

int cuDeviceTotalMem_v2(size_t *bytes, int device) {
    *bytes = gpus[device].total_gib << 30;
    return SUCCESS;
}

int cuDevicePrimaryCtxRetain(struct gpu **context, int device) {
    if (!gpus[device].free_gib) return OUT_OF_MEMORY;
    *context = &gpus[device];
    gpus[device].retained++;
    return SUCCESS;
}

int cuDevicePrimaryCtxRelease_v2(int device) {
    if (gpus[device].retained-- == 0) abort();
    return SUCCESS;
}

int cuCtxPushCurrent_v2(struct gpu *context) {
    if (current) abort();
    current = context;
    return SUCCESS;
}

int cuCtxPopCurrent_v2(struct gpu **context) {
    *context = current;
    current = NULL;
    return *context ? SUCCESS : INVALID_CONTEXT;
}

int cuMemGetInfo_v2(size_t *free_bytes, size_t *total_bytes) {
    if (!current || !current->retained) return INVALID_CONTEXT;
    *free_bytes = current->free_gib << 30;
    *total_bytes = current->total_gib << 30;
    return SUCCESS;
}

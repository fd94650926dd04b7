// Stands in for libnvidia-ml.so.1. It is compiled against NVIDIA's nvml.h, so every signature and layout is NVIDIA's.
// It reads two files that lie beside it: `state` ("key=value" or "<gpu>.key=value" lines) and `events`.
// With -DOLD_DRIVER it lacks the symbols that a driver from before Hopper lacks.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <nvml.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

#define MAX_GPUS 16

struct nvmlDevice_st {
  int index, isOpen;
  unsigned long long events;
};
struct nvmlEventSet_st {
  FILE *log;
};

static struct nvmlDevice_st devices[MAX_GPUS];
static struct nvmlEventSet_st eventSet;
static int isInitialised;
static char state[1 << 16] = "\n";

static const char *beside(const char *name) {
  static char path[4096];
  Dl_info self;
  dladdr((void *)beside, &self);
  snprintf(path, sizeof path, "%.*s/%s", (int)(strrchr(self.dli_fname, '/') - self.dli_fname), self.dli_fname, name);
  return path;
}

static void loadState(void) {
  int file = open(beside("state"), O_RDONLY);
  ssize_t length = read(file, state + 1, sizeof state - 2);
  state[length > 0 ? length + 1 : 1] = 0;
  close(file);
}

// A key that is absent means NVML_ERROR_NOT_SUPPORTED.
static const char *lookUp(nvmlDevice_t device, const char *key) {
  char prefix[64];
  int length = device ? sprintf(prefix, "\n%d.%s=", device->index, key) : sprintf(prefix, "\n%s=", key);
  const char *line = strstr(state, prefix);
  return line ? line + length : NULL;
}

static unsigned long long number(nvmlDevice_t device, const char *key) {
  const char *value = lookUp(device, key);
  return value ? strtoull(value, NULL, 10) : 0;
}

static nvmlReturn_t copyText(nvmlDevice_t device, const char *key, char *out, unsigned int size) {
  const char *value = lookUp(device, key);
  if (!value) return NVML_ERROR_NOT_SUPPORTED;
  size_t length = strcspn(value, "\n");
  if (length >= size) return NVML_ERROR_INSUFFICIENT_SIZE;
  memcpy(out, value, length);
  out[length] = 0;
  return NVML_SUCCESS;
}

// Acts out the faults of the driver, or of one GPU.
static nvmlReturn_t misbehave(nvmlDevice_t device) {
  for (; number(device, "hang"); loadState()) usleep(10000);
  if (number(device, "crash")) raise(SIGKILL);
  return number(device, "error");
}

#define TRY(call) \
  do { \
    nvmlReturn_t result = (call); \
    if (result != NVML_SUCCESS) return result; \
  } while (0)
#define NEED(key) TRY(lookUp(device, key) ? misbehave(device) : misbehave(device) ?: NVML_ERROR_NOT_SUPPORTED)
#define GIVE(out, key) \
  NEED(key); \
  *(out) = number(device, key); \
  return NVML_SUCCESS

nvmlReturn_t nvmlInit_v2(void) {
  loadState();
  TRY(misbehave(NULL));
  isInitialised = 1;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetCount_v2(unsigned int *count) {
  if (!isInitialised) return NVML_ERROR_UNINITIALIZED;
  loadState();
  nvmlDevice_t device = NULL;
  GIVE(count, "count");
}

nvmlReturn_t nvmlSystemGetDriverVersion(char *version, unsigned int length) {
  return copyText(NULL, "driver", version, length);
}

nvmlReturn_t nvmlSystemGetCudaDriverVersion(int *version) {
  nvmlDevice_t device = NULL;
  GIVE(version, "cuda");
}

// Like the real one, it holds the GPU open from here on: a reset must wait for this lock.
nvmlReturn_t nvmlDeviceGetHandleByIndex_v2(unsigned int index, nvmlDevice_t *handle) {
  if (!isInitialised) return NVML_ERROR_UNINITIALIZED;
  loadState();
  if (index >= number(NULL, "count")) return NVML_ERROR_INVALID_ARGUMENT;
  nvmlDevice_t device = *handle = &devices[index];
  device->index = index;
  if (!device->isOpen++) {
    char name[32];
    sprintf(name, "gpu%u", index);
    flock(open(beside(name), O_RDONLY), LOCK_SH);
  }
  return misbehave(device);
}

nvmlReturn_t nvmlDeviceGetUUID(nvmlDevice_t device, char *uuid, unsigned int length) {
  return misbehave(device) ?: copyText(device, "uuid", uuid, length);
}

nvmlReturn_t nvmlDeviceGetName(nvmlDevice_t device, char *name, unsigned int length) {
  return misbehave(device) ?: copyText(device, "product", name, length);
}

nvmlReturn_t nvmlDeviceGetArchitecture(nvmlDevice_t device, nvmlDeviceArchitecture_t *architecture) {
  NEED("architecture");
  const char *name = lookUp(device, "architecture");
  *architecture = !strncmp(name, "Hopper", 6)      ? NVML_DEVICE_ARCH_HOPPER
                  : !strncmp(name, "Blackwell", 9) ? NVML_DEVICE_ARCH_BLACKWELL
                                                   : NVML_DEVICE_ARCH_UNKNOWN;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetCudaComputeCapability(nvmlDevice_t device, int *major, int *minor) {
  NEED("computeCapability");
  sscanf(lookUp(device, "computeCapability"), "%d.%d", major, minor);
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetMemoryInfo(nvmlDevice_t device, nvmlMemory_t *memory) {
  NEED("memoryMib");
  memory->total = number(device, "memoryMib") << 20;
  memory->used = number(device, "usedMib") << 20;
  memory->free = memory->total - memory->used;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetPciInfo_v3(nvmlDevice_t device, nvmlPciInfo_t *pci) {
  return misbehave(device) ?: copyText(device, "busId", pci->busId, sizeof pci->busId);
}

nvmlReturn_t nvmlDeviceGetNvLinkState(nvmlDevice_t device, unsigned int link, nvmlEnableState_t *isActive) {
  NEED("links");
  if (link >= number(device, "links")) return NVML_ERROR_INVALID_ARGUMENT;
  *isActive = link < number(device, "linksDown") ? NVML_FEATURE_DISABLED : NVML_FEATURE_ENABLED;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetNvLinkRemoteDeviceType(nvmlDevice_t device, unsigned int link,
                                                 nvmlIntNvLinkDeviceType_t *type) {
  NEED("links");
  if (link >= number(device, "links")) return NVML_ERROR_INVALID_ARGUMENT;
  *type = lookUp(device, "bridgedTo") ? NVML_NVLINK_DEVICE_TYPE_GPU : NVML_NVLINK_DEVICE_TYPE_SWITCH;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetNvLinkRemotePciInfo_v2(nvmlDevice_t device, unsigned int link, nvmlPciInfo_t *pci) {
  NEED("bridgedTo");
  if (link >= number(device, "links")) return NVML_ERROR_INVALID_ARGUMENT;
  struct nvmlDevice_st peer = {.index = number(device, "bridgedTo")};
  return copyText(&peer, "busId", pci->busId, sizeof pci->busId);
}

nvmlReturn_t nvmlDeviceGetMinorNumber(nvmlDevice_t device, unsigned int *minor) {
  GIVE(minor, "minor");
}

nvmlReturn_t nvmlDeviceGetMigMode(nvmlDevice_t device, unsigned int *current, unsigned int *pending) {
  *pending = NVML_DEVICE_MIG_DISABLE;
  GIVE(current, "mig");
}

nvmlReturn_t nvmlDeviceGetTotalEccErrors(nvmlDevice_t device, nvmlMemoryErrorType_t type,
                                         nvmlEccCounterType_t counter, unsigned long long *count) {
  NEED("eccErrors");
  // Every other counter has a past that is no reason to distrust the GPU.
  int isWanted = type == NVML_MEMORY_ERROR_TYPE_UNCORRECTED && counter == NVML_VOLATILE_ECC;
  *count = isWanted ? number(device, "eccErrors") : 3;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetRemappedRows(nvmlDevice_t device, unsigned int *corrected, unsigned int *uncorrected,
                                       unsigned int *isPending, unsigned int *failed) {
  *corrected = *uncorrected = 1;
  *isPending = 0;
  GIVE(failed, "remapFailed");
}

nvmlReturn_t nvmlDeviceGetFieldValues(nvmlDevice_t device, int count, nvmlFieldValue_t *values) {
  TRY(misbehave(device));
  for (nvmlFieldValue_t *field = values; field < values + count; field++) {
    int isKnown = field->fieldId == NVML_FI_DEV_GET_GPU_RECOVERY_ACTION && lookUp(device, "recoveryAction");
    field->nvmlReturn = isKnown ? NVML_SUCCESS : NVML_ERROR_NOT_SUPPORTED;
    field->valueType = NVML_VALUE_TYPE_UNSIGNED_INT;
    field->value.uiVal = number(device, "recoveryAction");
  }
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetTotalEnergyConsumption(nvmlDevice_t device, unsigned long long *energy) {
  GIVE(energy, "millijoules");
}

nvmlReturn_t nvmlDeviceGetPowerUsage(nvmlDevice_t device, unsigned int *power) { GIVE(power, "milliwatts"); }

nvmlReturn_t nvmlDeviceGetUtilizationRates(nvmlDevice_t device, nvmlUtilization_t *rates) {
  GIVE(&rates->gpu, "utilization");
}

nvmlReturn_t nvmlDeviceGetTemperature(nvmlDevice_t device, nvmlTemperatureSensors_t sensor, unsigned int *celsius) {
  if (sensor != NVML_TEMPERATURE_GPU) return NVML_ERROR_INVALID_ARGUMENT;
  GIVE(celsius, "celsius");
}

#ifndef OLD_DRIVER
nvmlReturn_t nvmlDeviceGetTemperatureV(nvmlDevice_t device, nvmlTemperature_t *reading) {
  if (reading->version != nvmlTemperature_v1) return NVML_ERROR_ARGUMENT_VERSION_MISMATCH;
  GIVE(&reading->temperature, "celsius");
}

nvmlReturn_t nvmlDeviceGetMemoryInfo_v2(nvmlDevice_t device, nvmlMemory_v2_t *memory) {
  if (memory->version != nvmlMemory_v2) return NVML_ERROR_ARGUMENT_VERSION_MISMATCH;
  nvmlMemory_t plain;
  TRY(nvmlDeviceGetMemoryInfo(device, &plain));
  *memory = (nvmlMemory_v2_t){nvmlMemory_v2, .total = plain.total, .free = plain.free, .used = plain.used};
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetC2cModeInfoV(nvmlDevice_t device, nvmlC2cModeInfo_v1_t *info) {
  GIVE(&info->isC2cEnabled, "c2c");
}

#define FILL_FABRIC(info) \
  NEED("fabricState"); \
  for (int byte = 0; byte < NVML_GPU_FABRIC_UUID_LEN; byte++) \
    sscanf(lookUp(device, "cluster") + 2 * byte, "%2hhx", &(info)->clusterUuid[byte]); \
  (info)->status = number(device, "fabricStatus"); \
  (info)->cliqueId = number(device, "clique"); \
  (info)->state = number(device, "fabricState")

nvmlReturn_t nvmlDeviceGetGpuFabricInfo(nvmlDevice_t device, nvmlGpuFabricInfo_t *info) {
  FILL_FABRIC(info);
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceGetGpuFabricInfoV(nvmlDevice_t device, nvmlGpuFabricInfoV_t *info) {
  unsigned int version = info->version == nvmlGpuFabricInfo_v3 ? 3 : info->version == nvmlGpuFabricInfo_v2 ? 2 : 0;
  if (!version || version > number(NULL, "fabricVersion")) return NVML_ERROR_ARGUMENT_VERSION_MISMATCH;
  FILL_FABRIC(info);
  info->healthMask = number(device, "healthMask");
  if (version == 3) info->healthSummary = number(device, "healthSummary");
  return NVML_SUCCESS;
}
#endif

nvmlReturn_t nvmlDeviceGetSupportedEventTypes(nvmlDevice_t device, unsigned long long *types) {
  *types = nvmlEventTypeXidCriticalError | nvmlEventTypeDoubleBitEccError | nvmlEventTypeClock;
  return misbehave(device);
}

// Events from before the set existed are lost, as with the real driver.
nvmlReturn_t nvmlEventSetCreate(nvmlEventSet_t *set) {
  eventSet.log = fopen(beside("events"), "r");
  fseek(eventSet.log, 0, SEEK_END);
  *set = &eventSet;
  return NVML_SUCCESS;
}

nvmlReturn_t nvmlDeviceRegisterEvents(nvmlDevice_t device, unsigned long long types, nvmlEventSet_t set) {
  unsigned long long supported;
  TRY(nvmlDeviceGetSupportedEventTypes(device, &supported));
  if (set != &eventSet) return NVML_ERROR_INVALID_ARGUMENT;
  if (types & ~supported) return NVML_ERROR_NOT_SUPPORTED;
  device->events = types;
  return NVML_SUCCESS;
}

// Each line of `events` is "<gpu> xid <number>" or "<gpu> ecc 0".
nvmlReturn_t nvmlEventSetWait_v2(nvmlEventSet_t set, nvmlEventData_t *data, unsigned int timeoutMs) {
  for (unsigned int waited = 0; waited < timeoutMs; waited += 10, usleep(10000)) {
    char line[64], kind[4];
    unsigned int index, xid;
    clearerr(set->log);
    while (fgets(line, sizeof line, set->log) && sscanf(line, "%u %3s %u", &index, kind, &xid) == 3) {
      unsigned long long type = strcmp(kind, "xid") ? nvmlEventTypeDoubleBitEccError : nvmlEventTypeXidCriticalError;
      *data = (nvmlEventData_t){.device = &devices[index], .eventType = type, .eventData = xid};
      if (devices[index].events & type) return NVML_SUCCESS;
    }
  }
  return NVML_ERROR_TIMEOUT;
}

// A mock of the CUDA driver, for tests: a Tesla T4 whose memory is the host's, and whose kernels
// are run by the interpreter in ptx.cc. The launcher `emulated-gpu` builds it and explains its use.
//
// All work is done at once in the calling thread, which is one of the orders that a real GPU may
// choose. What is not defined here ends the process with its name: see `emulated_gpu_lacks`.
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <utility>
#include <vector>

#include "ptx.h"

#define EXPORTED extern "C" __attribute__((visibility("default")))
#define API EXPORTED int

namespace {

enum Result { OK = 0, INVALID_VALUE = 1, OUT_OF_MEMORY = 2, NOT_FOUND = 500 };
constexpr int CUDA_VERSION = 12090, HOST = -1;
constexpr size_t GRANULE = 2 << 20, SHARED_DEFAULT = 48 << 10, SHARED_MOST = 64 << 10;

using Lock = std::lock_guard<std::recursive_mutex>;
using Work = std::function<int()>;

struct Block {
  size_t bytes;
  int device;
};
struct Module;
struct Kernel {
  PtxKernel* code;
  Module* module;
  std::string name;
  size_t shared_limit = SHARED_DEFAULT;
};
struct Module {
  PtxModule* code;
  std::string text;
  std::map<std::string, Kernel> kernels{};
  std::vector<char*> globals{};
};
struct Event {
  double time;
};
struct Graph;
struct Node {
  int type;
  Work work{};
  std::shared_ptr<Graph> child{};
};
// In the order of their making, which respects the dependencies. A copy shares the nodes.
struct Graph {
  std::vector<std::shared_ptr<Node>> nodes;
};
struct StreamState {
  Graph* capture;
};
using Stream = StreamState*;
enum NodeType { KERNEL, MEMCPY, MEMSET, FUNCTION, CHILD, EMPTY, CONDITIONAL = 13 };

// A number from the environment, which may end in M or G.
size_t setting(const char* name, size_t otherwise) {
  const char* text = getenv(name);
  if (!text || !*text) return otherwise;
  char* unit;
  double number = strtod(text, &unit);
  return number * (*unit == 'G' ? 1 << 30 : *unit == 'M' ? 1 << 20 : 1);
}

// Never destroyed: XLA's threads still call the driver while the process exits.
struct State {
  std::recursive_mutex mutex;
  int devices = setting("EMULATED_GPUS", 1);
  size_t memory = setting("EMULATED_GPU_MEMORY", size_t{15} << 30);
  std::vector<size_t> used = std::vector<size_t>(devices);
  std::map<char*, Block> blocks;              // all that a kernel may touch
  std::map<const void*, Kernel> precompiled;  // by the address that the plugin gives
  std::map<std::string, uint64_t> counts;
  PtxCounts interpreter{};
}& state = *new State;

thread_local intptr_t context;  // the current device plus 1

double now() {
  return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count();
}

[[noreturn]] void die(const std::string& why) {
  fprintf(stderr, "emulated-gpu: %s\n", why.c_str());
  if (getenv("EMULATED_GPU_BACKTRACE")) abort();
  _exit(70);
}

// Keeps the PTX, so that the interpreter can be mended.
[[noreturn]] void die_of_ptx(const std::string& what, const std::string& text) {
  char path[] = "/tmp/emulated-gpu-XXXXXX.ptx";
  int file = mkstemps(path, 4);
  bool kept = file >= 0 && write(file, text.data(), text.size()) >= 0;
  die(what + ": " + ptx_error() + (kept ? std::string(" (PTX in ") + path + ")" : ""));
}

int count(const std::string& name, uint64_t more = 1) {
  Lock lock(state.mutex);
  state.counts[name] += more;
  return OK;
}

// CUDA returns its results through pointers.
template <class T, class Value> int give(T* place, Value value) {
  *place = (T)value;
  return OK;
}

// The caller holds the mutex.
const Block* block_of(const void* address, size_t bytes) {
  auto after = state.blocks.upper_bound((char*)address);
  if (after == state.blocks.begin()) return nullptr;
  auto& [start, block] = *--after;
  return (char*)address + bytes <= start + block.bytes ? &block : nullptr;
}

bool on_device(const void* address, size_t bytes) {
  Lock lock(state.mutex);
  const Block* block = block_of(address, bytes);
  return block && block->device != HOST;
}

bool reserve(int device, size_t bytes) {
  if (device == HOST) return true;
  if (bytes > state.memory - state.used[device]) return false;
  state.used[device] += bytes;
  return true;
}

char* map_pages(size_t bytes) {
  void* pages = mmap(nullptr, bytes, PROT_READ | PROT_WRITE,
                     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  return pages == MAP_FAILED ? nullptr : (char*)pages;
}

int allocate(char** address, size_t bytes, int device) {
  Lock lock(state.mutex);
  if (!bytes) return INVALID_VALUE;
  if (!reserve(device, bytes)) return OUT_OF_MEMORY;
  if (!(*address = map_pages(bytes))) die("the host has no memory left");
  state.blocks[*address] = {bytes, device};
  return OK;
}

int release(char* address) {
  Lock lock(state.mutex);
  auto found = state.blocks.find(address);
  if (found == state.blocks.end()) return address ? INVALID_VALUE : OK;
  if (found->second.device != HOST) state.used[found->second.device] -= found->second.bytes;
  munmap(address, found->second.bytes);
  state.blocks.erase(found);
  return OK;
}

// `way` is what the caller claims, such as "host_to_device", or null if it leaves that to us.
int copy(void* to, const void* from, size_t bytes, const char* way = nullptr) {
  if (!bytes) return OK;
  std::string found = std::string(on_device(from, bytes) ? "device" : "host") + "_to_" +
                      (on_device(to, bytes) ? "device" : "host");
  if (way && found != way) die(std::string("a copy ") + way + " is in fact " + found);
  memmove(to, from, bytes);
  count(found + "_bytes", bytes);
  return count(found + "_copies");
}

template <class T> int fill(void* to, T value, size_t length) {
  if (length && !on_device(to, length * sizeof(T))) die("a memset outside device memory");
  std::fill_n((T*)to, length, value);
  return count("memsets");
}

// Laid out as CUDA_KERNEL_NODE_PARAMS.
struct Launch {
  Kernel* kernel;
  unsigned grid[3], block[3], shared;
  void **parameters, **extra;
};

Work precompiled(const std::string& name, void** parameters);  // in libraries.cc

// Copies the parameters, since a graph launches the kernel long after they are gone.
Work launching(Launch launch) {
  if (launch.extra) die("a launch with packed parameters is not emulated");
  if (!launch.kernel->code) return precompiled(launch.kernel->name, launch.parameters);
  std::vector<std::string> values;
  for (size_t i = 0; i < ptx_parameter_count(launch.kernel->code); i++)
    values.emplace_back((char*)launch.parameters[i], ptx_parameter_size(launch.kernel->code, i));
  return [launch, values]() mutable -> int {
    auto& [kernel, grid, block, shared, stale, extra] = launch;
    uint64_t threads = uint64_t{block[0]} * block[1] * block[2];
    if (!threads || threads > 1024 || block[2] > 64 || shared > kernel->shared_limit)
      return INVALID_VALUE;
    if (!grid[0] || !grid[1] || !grid[2] || grid[0] >> 31 || grid[1] >> 16 || grid[2] >> 16)
      return INVALID_VALUE;
    std::vector<void*> parameters;
    for (auto& value : values) parameters.push_back(value.data());
    Lock lock(state.mutex);
    double start = now();
    if (!ptx_launch(kernel->code, grid, block, shared, parameters.data(), &state.interpreter))
      die_of_ptx("kernel " + kernel->name, kernel->module->text);
    count("interpreter_microseconds", (now() - start) * 1e6);
    return count("kernel_launches");
  };
}

int add(Node** made, Graph* graph, Node node) {
  return give(made, graph->nodes.emplace_back(std::make_shared<Node>(std::move(node))).get());
}

// The handles 0 to 2 stand for default streams.
Graph* capture_of(Stream stream) { return uintptr_t(stream) > 2 ? stream->capture : nullptr; }

int submit(Stream stream, NodeType type, Work work) {
  Node* node;
  return capture_of(stream) ? add(&node, stream->capture, {type, work}) : work();
}

int run(const Graph& graph) {
  for (auto& node : graph.nodes) {
    if (node->type <= MEMSET)
      count(node->type == KERNEL ? "kernels_within_graphs" : "copies_and_memsets_within_graphs");
    if (int failure = node->work ? node->work() : node->child ? run(*node->child) : OK)
      return failure;
  }
  return OK;
}

// XLA's kernels that steer a graph call this function of the driver's. Our handle is an address.
std::string with_set_conditional(std::string text) {
  size_t start = text.find(".extern .func cudaGraphSetConditional");
  if (start == text.npos) return text;
  size_t end = text.find_first_not_of(" \n;", text.find(')', start) + 1);
  return text.replace(start, end - start, R"(
.func cudaGraphSetConditional(.param .b64 handle, .param .b32 value) {
  .reg .b64 %rd<2>;
  .reg .b32 %r<2>;
  ld.param.b64 %rd1, [handle];
  ld.param.b32 %r1, [value];
  st.global.b32 [%rd1], %r1;
  ret;
}
)");
}

int load(Module** module, const char* image) {
  if (!strstr(image, ".target")) die("a module is not PTX. Was it cached by a run on a real GPU?");
  std::string text = with_set_conditional(image);
  Lock lock(state.mutex);
  *module = new Module{ptx_load(text.data(), text.size()), text};
  if (!(*module)->code) die_of_ptx("loading a module", text);
  return count("modules_loaded");
}

std::string statistics() {
  Lock lock(state.mutex);
  auto all = state.counts;
  all["instructions"] = state.interpreter.instructions;
  all["float32_operations"] = state.interpreter.float32_operations;
  all["float64_operations"] = state.interpreter.float64_operations;
  all["global_bytes_read"] = state.interpreter.global_bytes_read;
  all["global_bytes_written"] = state.interpreter.global_bytes_written;
  std::string json;
  for (auto& [name, value] : all)
    json += (json.empty() ? "{\"" : ", \"") + name + "\": " + std::to_string(value);
  return json + "}";
}

// Adds a line to the file, since a command may start several processes.
void write_statistics() {
  const char* path = getenv("EMULATED_GPU_STATS");
  if (FILE* file = path ? fopen(path, "a") : nullptr) {
    fprintf(file, "%s\n", statistics().c_str());
    fclose(file);
  }
}

// By the numbers of CUdevice_attribute.
// clang-format off
const std::map<int, int> ATTRIBUTES = {
    {1, 1024}, {2, 1024}, {3, 1024}, {4, 64},     // threads in a block, and along x, y, z
    {5, 2147483647}, {6, 65535}, {7, 65535},      // blocks along x, y, z
    {8, SHARED_DEFAULT}, {81, SHARED_MOST}, {97, SHARED_MOST}, {111, 0},  // shared memory
    {10, 32}, {12, 65536}, {82, 65536},           // warp size, registers
    {13, 1590000}, {36, 5001000}, {37, 256},      // clock, memory clock (kHz), bus width
    {16, 40}, {39, 1024}, {106, 16},              // SMs, and threads and blocks in each
    {32, 1}, {38, 4 << 20}, {40, 3},              // ECC, L2 cache, copy engines
    {75, 7}, {76, 5},                             // compute capability
    {18, 0}, {41, 1}, {102, 1}, {103, 1},         // not integrated; unified and virtual addresses
    {92, 0}, {122, 0}, {120, 0},                  // stream memory operations, clusters
    {110, 0}, {116, 0}, {128, 0}, {132, 0},       // RDMA, fabric handles, multicast
};
// clang-format on

}  // namespace

// For the launcher's stubs, and for tests through ctypes.
API emulated_gpu_lacks(const char* name) { die(std::string(name) + " is not emulated"); }
API emulated_gpu_statistics(char* json, size_t room) {
  return snprintf(json, room, "%s", statistics().c_str());
}

// Devices and contexts.
API cuInit(unsigned) {
  static std::once_flag once;
  std::call_once(once, [] {
    ptx_set_checker(
        [](const void* address, size_t bytes) { return block_of(address, bytes) != nullptr; });
    atexit(write_statistics);
  });
  return OK;
}
API cuDriverGetVersion(int* version) { return give(version, CUDA_VERSION); }
API cuGetErrorName(int error, const char** name) {
  return give(name, error == OUT_OF_MEMORY ? "CUDA_ERROR_OUT_OF_MEMORY"
                    : error == NOT_FOUND   ? "CUDA_ERROR_NOT_FOUND"
                                           : "CUDA_ERROR_INVALID_VALUE");
}
API cuGetErrorString(int error, const char** text) {
  return give(text, error == OUT_OF_MEMORY ? "out of memory" : "refused by the emulated GPU");
}
API cuDeviceGetCount(int* devices) { return give(devices, state.devices); }
API cuDeviceGet(int* device, int number) {
  return number < state.devices ? give(device, number) : INVALID_VALUE;
}
API cuDeviceGetName(char* name, int room, int) {
  snprintf(name, room, "Tesla T4");
  return OK;
}
API cuDeviceGetPCIBusId(char* id, int room, int device) {
  snprintf(id, room, "0000:F%X:00.0", device);
  return OK;
}
API cuDeviceTotalMem_v2(size_t* bytes, int) { return give(bytes, state.memory); }
API cuDeviceCanAccessPeer(int* can, int, int) { return give(can, 0); }
API cuDeviceGetAttribute(int* value, int attribute, int) {
  if (!ATTRIBUTES.count(attribute))
    die("device attribute " + std::to_string(attribute) + " is not emulated");
  return give(value, ATTRIBUTES.at(attribute));
}
API cuDevicePrimaryCtxGetState(int, unsigned* flags, int* active) { return *flags = *active = 0; }
API cuDevicePrimaryCtxSetFlags_v2(int, unsigned) { return OK; }
API cuDevicePrimaryCtxRetain(intptr_t* made, int device) { return give(made, device + 1); }
API cuDevicePrimaryCtxRelease_v2(int) { return OK; }
API cuCtxSetCurrent(intptr_t chosen) { return give(&context, chosen); }
API cuCtxGetCurrent(intptr_t* current) { return give(current, context); }
API cuCtxGetDevice(int* device) { return give(device, context - 1); }
API cuCtxSynchronize() { return count("context_synchronisations"); }
API cuCtxGetStreamPriorityRange(int* least, int* greatest) {
  *least = 0;
  return give(greatest, -5);
}

// Memory.
API cuMemGetInfo_v2(size_t* free, size_t* total) {
  Lock lock(state.mutex);
  *free = state.memory - state.used.at(context - 1);
  return give(total, state.memory);
}
API cuMemAlloc_v2(char** address, size_t bytes) { return allocate(address, bytes, context - 1); }
API cuMemFree_v2(char* address) { return release(address); }
API cuMemHostAlloc(char** address, size_t bytes, unsigned) {
  return allocate(address, bytes, HOST);
}
API cuMemFreeHost(char* address) { return release(address); }
API cuMemHostGetDevicePointer_v2(char** address, char* host, unsigned) {
  return give(address, host);
}
API cuPointerGetAttribute(void* value, int attribute, char* address) {
  enum {
    CONTEXT = 1,
    MEMORY_TYPE = 2,
    IS_MANAGED = 8,
    DEVICE = 9,
    START = 11,
    SIZE = 12,
    HANDLE_TYPES = 14
  };
  Lock lock(state.mutex);
  const Block* block = block_of(address, 1);
  if (!block) return INVALID_VALUE;
  switch (attribute) {
    case CONTEXT: return give((intptr_t*)value, std::max(block->device, 0) + 1);
    case MEMORY_TYPE: return give((int*)value, block->device == HOST ? 1 : 2);
    case IS_MANAGED: return give((bool*)value, false);
    case HANDLE_TYPES: return give((unsigned*)value, 0);
    case DEVICE: return give((int*)value, std::max(block->device, 0));
    case START: return give((char**)value, std::prev(state.blocks.upper_bound(address))->first);
    case SIZE: return give((size_t*)value, block->bytes);
  }
  die("pointer attribute " + std::to_string(attribute) + " is not emulated");
}
API cuPointerGetAttributes(unsigned length, int* attributes, void** values, char* address) {
  for (unsigned i = 0; i < length; i++) cuPointerGetAttribute(values[i], attributes[i], address);
  return OK;  // even for an address that is unknown
}
API cuMemcpyHtoD_v2(void* to, void* from, size_t bytes) {
  return copy(to, from, bytes, "host_to_device");
}
API cuMemcpyDtoH_v2(void* to, void* from, size_t bytes) {
  return copy(to, from, bytes, "device_to_host");
}
API cuMemcpyHtoDAsync_v2(void* to, void* from, size_t bytes, Stream stream) {
  return submit(stream, MEMCPY, [=] { return copy(to, from, bytes, "host_to_device"); });
}
API cuMemcpyDtoHAsync_v2(void* to, void* from, size_t bytes, Stream stream) {
  return submit(stream, MEMCPY, [=] { return copy(to, from, bytes, "device_to_host"); });
}
API cuMemcpyDtoDAsync_v2(void* to, void* from, size_t bytes, Stream stream) {
  return submit(stream, MEMCPY, [=] { return copy(to, from, bytes); });
}
API cuMemcpyPeerAsync(void* to, intptr_t, void* from, intptr_t, size_t bytes, Stream) {
  return copy(to, from, bytes, "device_to_device");
}
API cuMemsetD8Async(void* to, uint8_t value, size_t length, Stream stream) {
  return submit(stream, MEMSET, [=] { return fill(to, value, length); });
}
API cuMemsetD32Async(void* to, uint32_t value, size_t length, Stream stream) {
  return submit(stream, MEMSET, [=] { return fill(to, value, length); });
}

// Virtual memory. A mapping gets fresh pages, so two mappings of one allocation do not alias.
struct Properties {
  int type, handle_types, location_type, device;
};
API cuMemGetAllocationGranularity(size_t* bytes, Properties*, int) { return give(bytes, GRANULE); }
API cuMemCreate(Block** handle, size_t bytes, Properties* properties, uint64_t) {
  Lock lock(state.mutex);
  return reserve(properties->device, bytes) ? give(handle, (new Block{bytes, properties->device}))
                                            : OUT_OF_MEMORY;
}
API cuMemRelease(Block* handle) {
  Lock lock(state.mutex);
  state.used[handle->device] -= handle->bytes;
  delete handle;
  return OK;
}
API cuMemAddressReserve(char** address, size_t bytes, size_t, char*, uint64_t) {
  return (*address = map_pages(bytes)) ? OK : OUT_OF_MEMORY;
}
API cuMemAddressFree(char* address, size_t bytes) {
  return munmap(address, bytes) ? INVALID_VALUE : OK;
}
API cuMemMap(char* address, size_t bytes, size_t, Block* handle, uint64_t) {
  Lock lock(state.mutex);
  state.blocks[address] = {bytes, handle->device};
  return OK;
}
API cuMemUnmap(char* address, size_t bytes) {
  Lock lock(state.mutex);
  state.blocks.erase(address);
  return madvise(address, bytes, MADV_DONTNEED) ? INVALID_VALUE : OK;
}
API cuMemSetAccess() { return OK; }

// Streams and events.
API cuStreamCreate(Stream* stream, unsigned) { return give(stream, new StreamState{}); }
API cuStreamCreateWithPriority(Stream* stream, unsigned flags, int) {
  return cuStreamCreate(stream, flags);
}
API cuStreamDestroy_v2(Stream stream) {
  delete stream;
  return OK;
}
API cuStreamQuery(Stream) { return OK; }
API cuStreamSynchronize(Stream stream) {
  return capture_of(stream) ? INVALID_VALUE : count("stream_synchronisations");
}
API cuStreamWaitEvent(Stream, Event*, unsigned) { return OK; }
API cuStreamIsCapturing(Stream stream, int* status) {
  return give(status, capture_of(stream) != nullptr);
}
API cuLaunchHostFunc(Stream stream, void (*function)(void*), void* data) {
  return submit(stream, FUNCTION, [=] {
    function(data);
    return count("host_functions");
  });
}
API cuEventCreate(Event** event, unsigned) { return give(event, new Event{}); }
API cuEventDestroy_v2(Event* event) {
  delete event;
  return OK;
}
API cuEventRecord(Event* event, Stream) { return give(&event->time, now()); }
API cuEventQuery(Event*) { return OK; }
API cuEventSynchronize(Event*) { return count("event_synchronisations"); }
API cuEventElapsedTime(float* ms, Event* start, Event* end) {
  return give(ms, (end->time - start->time) * 1e3);
}

// Modules and kernels. Our `ptxas` makes a "cubin" of PTX by adding a zero byte.
API cuModuleLoadFatBinary(Module** module, const char* image) { return load(module, image); }
API cuModuleLoadData(Module** module, const char* image) { return load(module, image); }
API cuModuleLoadDataEx(Module** module, const char* image, unsigned, int*, void**) {
  return load(module, image);
}
API cuModuleUnload(Module* module) {
  Lock lock(state.mutex);
  for (char* address : module->globals) state.blocks.erase(address);
  ptx_unload(module->code);
  delete module;
  return OK;
}
API cuModuleGetFunction(Kernel** kernel, Module* module, const char* name) {
  Lock lock(state.mutex);
  PtxKernel* code = ptx_kernel(module->code, name);
  if (!code) die_of_ptx(std::string("kernel ") + name, module->text);
  return give(kernel, &module->kernels.try_emplace(name, Kernel{code, module, name}).first->second);
}
API cuModuleGetGlobal_v2(char** address, size_t* bytes, Module* module, const char* name) {
  Lock lock(state.mutex);
  size_t size;
  char* found = (char*)ptx_global(module->code, name, &size);
  if (!found) return NOT_FOUND;
  module->globals.push_back(found);
  state.blocks[found] = {size, int(context - 1)};
  if (bytes) *bytes = size;
  return address ? give(address, found) : OK;
}
API cuFuncGetAttribute(int* value, int attribute, Kernel*) {
  enum { THREADS = 0, REGISTERS = 4 };
  return give(value, attribute == THREADS ? 1024 : attribute == REGISTERS ? 32 : 0);
}
API cuFuncSetAttribute(Kernel* kernel, int attribute, int value) {
  enum { DYNAMIC_SHARED = 8 };
  if (attribute != DYNAMIC_SHARED) return OK;
  return size_t(value) > SHARED_MOST ? INVALID_VALUE : give(&kernel->shared_limit, value);
}
API cuFuncSetCacheConfig(Kernel*, int) { return OK; }
API cuLaunchKernel(Kernel* kernel, unsigned gx, unsigned gy, unsigned gz, unsigned bx, unsigned by,
                   unsigned bz, unsigned shared, Stream stream, void** parameters, void** extra) {
  return submit(stream, KERNEL,
                launching({kernel, {gx, gy, gz}, {bx, by, bz}, shared, parameters, extra}));
}
struct LaunchConfig {
  unsigned gx, gy, gz, bx, by, bz, shared;
  Stream stream;
};
API cuLaunchKernelEx(LaunchConfig* c, Kernel* kernel, void** parameters, void** extra) {
  return cuLaunchKernel(kernel, c->gx, c->gy, c->gz, c->bx, c->by, c->bz, c->shared, c->stream,
                        parameters, extra);
}

// Graphs, which XLA calls command buffers.
// The structures are laid out as CUDA_MEMCPY3D, CUDA_MEMSET_NODE_PARAMS and CUgraphNodeParams.
struct Copy {
  char gap0[48], *from, gap1[80], *to, gap2[32];
  size_t bytes;
};
struct Fill {
  void* to;
  size_t pitch;
  unsigned value, size;
  size_t length;
};
struct NodeParameters {
  int type, reserved[3];
  union {
    Launch launch;
    struct {
      Graph* graph;
      int moved;
    } child;
    struct {
      unsigned* condition;
      unsigned loops, size;
      Graph** bodies;
    } conditional;
  };
};
static Work copying(Copy c) {
  return [to = c.to, from = c.from, bytes = c.bytes] { return copy(to, from, bytes); };
}
static Work filling(Fill f) {
  return [f] {
    return f.size == 1   ? fill<uint8_t>(f.to, f.value, f.length)
           : f.size == 2 ? fill<uint16_t>(f.to, f.value, f.length)
                         : fill<uint32_t>(f.to, f.value, f.length);
  };
}
API cuGraphCreate(Graph** graph, unsigned) { return give(graph, new Graph); }
API cuGraphDestroy(Graph* graph) {
  delete graph;
  return OK;
}
API cuGraphInstantiateWithFlags(Graph** runnable, Graph* graph, uint64_t) {
  *runnable = new Graph(*graph);
  return count("graphs_made");
}
API cuGraphExecDestroy(Graph* runnable) { return cuGraphDestroy(runnable); }
API cuGraphLaunch(Graph* runnable, Stream) {
  count("graph_launches");
  return run(*runnable);
}
API cuDeviceGraphMemTrim(int) { return OK; }
API cuStreamBeginCaptureToGraph(Stream stream, Graph* graph) {
  return give(&stream->capture, graph);
}
API cuStreamEndCapture(Stream stream, Graph** graph) {
  return give(graph, std::exchange(stream->capture, nullptr));
}
API cuGraphGetNodes(Graph* graph, Node** nodes, size_t* length) {
  for (size_t i = 0; nodes && i < std::min(*length, graph->nodes.size()); i++)
    nodes[i] = graph->nodes[i].get();
  return give(length, graph->nodes.size());
}
API cuGraphGetRootNodes(Graph* graph, Node** nodes, size_t* length) {
  if (nodes && !graph->nodes.empty()) *nodes = graph->nodes[0].get();
  return give(length, !graph->nodes.empty());
}
API cuGraphNodeGetType(Node* node, int* type) { return give(type, node->type); }
API cuGraphChildGraphNodeGetGraph(Node* node, Graph** graph) {
  return give(graph, node->child.get());
}
API cuGraphKernelNodeSetAttribute() { return OK; }
API cuGraphAddEmptyNode(Node** node, Graph* graph) { return add(node, graph, {EMPTY}); }
API cuGraphAddKernelNode_v2(Node** node, Graph* graph, Node**, size_t, Launch* what) {
  return add(node, graph, {KERNEL, launching(*what)});
}
API cuGraphAddMemcpyNode(Node** node, Graph* graph, Node**, size_t, Copy* what) {
  return add(node, graph, {MEMCPY, copying(*what)});
}
API cuGraphAddMemsetNode(Node** node, Graph* graph, Node**, size_t, Fill* what) {
  return add(node, graph, {MEMSET, filling(*what)});
}
API cuGraphAddChildGraphNode(Node** node, Graph* graph, Node**, size_t, Graph* child) {
  return add(node, graph, {CHILD, nullptr, std::make_shared<Graph>(*child)});
}
API cuGraphExecKernelNodeSetParams_v2(Graph*, Node* node, Launch* what) {
  node->work = launching(*what);
  return count("graph_node_updates");
}
API cuGraphExecMemcpyNodeSetParams(Graph*, Node* node, Copy* what) {
  node->work = copying(*what);
  return count("graph_node_updates");
}
API cuGraphExecMemsetNodeSetParams(Graph*, Node* node, Fill* what) {
  node->work = filling(*what);
  return count("graph_node_updates");
}
API cuGraphExecChildGraphNodeSetParams(Graph*, Node* node, Graph* child) {
  *node->child = *child;
  return count("graph_node_updates");
}
API cuGraphConditionalHandleCreate(unsigned** condition, Graph*, intptr_t, unsigned,
                                   unsigned resets) {
  if (resets) die("a condition with a default value is not emulated");
  Lock lock(state.mutex);
  state.blocks[(char*)(*condition = new unsigned{})] = {sizeof(unsigned), HOST};
  return OK;
}
API cuGraphAddNode_v2(Node** node, Graph* graph, Node**, void*, size_t, NodeParameters* what) {
  if (what->type == KERNEL) return add(node, graph, {KERNEL, launching(what->launch)});
  if (what->type == CHILD && what->child.moved)
    return add(node, graph, {CHILD, nullptr, std::shared_ptr<Graph>(what->child.graph)});
  if (what->type == CHILD)
    return cuGraphAddChildGraphNode(node, graph, nullptr, 0, what->child.graph);
  auto& [condition, loops, size, bodies] = what->conditional;
  if (what->type != CONDITIONAL || size != 1 || loops > 1)
    die("a graph node of type " + std::to_string(what->type) + " is not emulated");
  auto body = std::make_shared<Graph*>(new Graph);
  bodies = body.get();
  return add(node, graph,
             {CONDITIONAL,
              [holds = condition, loops = loops, body] {
                int failure = OK;
                while (*holds && !(failure = run(**body)) && loops) {
                }
                return failure;
              },
              std::shared_ptr<Graph>(*body)});
}

// The runtime library.
EXPORTED void* __cudaRegisterFatBinary(void* image) { return image; }
API __cudaRegisterFatBinaryEnd() { return OK; }
API __cudaUnregisterFatBinary() { return OK; }
API __cudaRegisterVar() { return OK; }
API __cudaRegisterFunction(void*, const void* function, char*, const char* name) {
  Lock lock(state.mutex);
  state.precompiled[function].name = name;
  return OK;
}
API __cudaPushCallConfiguration() { return OK; }
API __cudaPopCallConfiguration(void*, void*, size_t*, Stream* stream) {
  return give(stream, nullptr);
}
API cudaGetFuncBySymbol(Kernel** kernel, const void* function) {
  Lock lock(state.mutex);
  return give(kernel, &state.precompiled[function]);
}
struct Dimensions {
  unsigned x, y, z;
};
API cudaLaunchKernel(const void* function, Dimensions, Dimensions, void** parameters) {
  Lock lock(state.mutex);
  return precompiled(state.precompiled[function].name, parameters)();
}
API cudaRuntimeGetVersion(int* version) { return give(version, CUDA_VERSION); }
API cudaDriverGetVersion(int* version) { return give(version, CUDA_VERSION); }
API cudaGetLastError() { return OK; }
API cudaPeekAtLastError() { return OK; }
API cudaGetDeviceCount(int* devices) { return cuDeviceGetCount(devices); }
API cudaSetDevice(int device) { return cuCtxSetCurrent(device + 1); }
API cudaMemcpyAsync(void* to, void* from, size_t bytes, int, Stream stream) {
  return cuMemcpyDtoDAsync_v2(to, from, bytes, stream);
}
API cudaStreamSynchronize(Stream stream) { return cuStreamSynchronize(stream); }

#include "libraries.cc"

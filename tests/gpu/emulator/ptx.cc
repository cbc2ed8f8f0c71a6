// The PTX interpreter: its data, its scheduler and the interface of ptx.h. x86-64 only.
#include "ptx.h"

#include <xmmintrin.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <cstring>
#include <limits>
#include <map>
#include <memory>
#include <stdexcept>
#include <string>
#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

namespace ptx {

using u8 = uint8_t;
using u16 = uint16_t;
using u32 = uint32_t;
using u64 = uint64_t;
using s8 = int8_t;
using s16 = int16_t;
using s32 = int32_t;
using s64 = int64_t;
using Text = std::string_view;

// A register of a warp. Readers ignore the bits above their type's.
struct alignas(64) Lanes {
  u64 lane[32];
};

// A register's index, or the complement of a constant's.
using Operand = s32;
constexpr Operand ZERO = ~0, CARRY = 0, FIRST_TEMPORARY = 1, FIRST_REGISTER = 16;

// Addresses in the last three spaces are offsets into a window.
enum Space : u8 { GENERIC, GLOBAL, SHARED, LOCAL, PARAM, REGISTER };
enum Flow : u8 { NEXT, BRANCH, EXIT, BARRIER, CONVERGE };
constexpr u32 STATIC_SHARED_LIMIT = 48 << 10;  // dynamic shared memory begins here
constexpr u32 MXCSR = 0x1f80;                  // round to nearest, keep subnormals

struct Warp;
struct Step;
using Handler = void (*)(Warp&, const Step&, u32 mask);

// An instruction decodes to one step, or to a few that pass values in temporary registers.
struct Step {
  Handler run = nullptr;
  Operand d = FIRST_TEMPORARY, a = ZERO, b = ZERO, c = ZERO, e = ZERO, guard = ZERO;
  s64 offset = 0;    // of an address, or the target of a branch
  u32 source = 0;    // where its instruction is in the module's text
  u16 rounding = 0;  // bits of MXCSR
  Flow flow = NEXT;
  Space space = GENERIC;
  bool negated = false;  // the guard
  bool plain = false;    // it has no guard, flow or rounding
  u8 instructions = 0, float32 = 0, float64 = 0, alignment = 1;
};

struct Extent {
  u64 at, bytes;
};
struct Variable {
  Space space;
  u64 at, bytes;
};

[[noreturn]] void fail(const std::string& why) { throw std::runtime_error(why); }

}  // namespace ptx

struct PtxKernel {
  PtxModule* module;
  std::string name;
  std::vector<ptx::Step> steps;
  std::vector<ptx::Extent> parameters;
  uint32_t registers = 0, shared_bytes = 0, local_bytes = 0, parameter_bytes = 0;
  uint32_t required_threads = 0, most_threads = 1024;
  bool has_barrier = false;
};

struct PtxModule {
  std::string text;
  std::vector<ptx::Lanes> constants;
  std::vector<std::unique_ptr<ptx::Lanes[]>> storage;
  std::unordered_map<ptx::Text, ptx::Variable> globals;
  std::unordered_map<ptx::Text, PtxKernel> kernels;

  std::string quote(size_t at) const { return text.substr(at, text.find_first_of(";\n", at) - at); }
};

namespace ptx {

thread_local std::string last_error;
bool (*checker)(const void*, size_t) = nullptr;

struct Launch {
  const PtxKernel* kernel;
  const unsigned *grid, *block;
  unsigned block_index[3];
  u8 *shared, *parameters;
  u32 shared_bytes;
  bool checking;
  PtxCounts counts;
};

struct Warp {
  Launch* launch;
  Lanes* registers;
  const Lanes* constants;
  u8* local;
  u32 index, live, at_barrier, pc[32];

  u64* out(Operand o) const { return registers[o].lane; }
  const u64* in(Operand o) const { return (o < 0 ? constants + ~o : registers + o)->lane; }
};

#define ALL_LANES(i) _Pragma("GCC ivdep") _Pragma("GCC unroll 4") for (u64 i = 0; i < 32; ++i)
#define LANES_OF(i, mask) \
  for (u32 rest = mask, i; rest && (i = __builtin_ctz(rest), true); rest &= rest - 1)

inline u32 true_lanes(const u64* predicate) {
  u64 mask = 0;
  ALL_LANES (i) mask |= (predicate[i] & 1) << i;
  return mask;
}

#include "ptx_ops.cc"
#include "ptx_parse.cc"

// Runs the lanes `active` from `pc` until they part, stop, or reach other lanes at `limit`.
// Returns those that must wait for the other members of a .sync instruction.
u32 run_lanes(Warp& w, u32 active, u32 pc, u32 limit) {
  const Step* steps = w.launch->kernel->steps.data();
  PtxCounts& counts = w.launch->counts;
  u64 instructions = 0, float32 = 0, float64 = 0;  // of each active lane
  u32 held = 0, staying = active;
  try {
    while (pc < limit) {
      const Step& s = steps[pc];
      if (s.plain) {
        ++pc, instructions += s.instructions, float32 += s.float32, float64 += s.float64;
        s.run(w, s, active);
        continue;
      }
      u32 mask = active;
      if (s.guard != ZERO) mask &= true_lanes(w.in(s.guard)) ^ -u32(s.negated);
      if (s.flow == CONVERGE && mask && (w.in(s.e)[__builtin_ctz(mask)] & w.live & ~active)) {
        held = active;
        break;
      }
      ++pc;
      instructions += s.instructions;
      if (!mask) continue;
      if (s.run) {
        counts.float32_operations += s.float32 * __builtin_popcount(mask);
        counts.float64_operations += s.float64 * __builtin_popcount(mask);
        if (s.rounding) _mm_setcsr(MXCSR | s.rounding);
        s.run(w, s, mask);
        if (s.rounding) _mm_setcsr(MXCSR);
      } else if (s.flow == BRANCH && mask == active) {
        pc = s.offset;
      } else if (s.flow != CONVERGE) {
        if (s.flow == EXIT) w.live &= ~mask;
        if (s.flow == BARRIER) w.at_barrier |= mask;
        if (s.flow == BRANCH) {
          staying &= ~mask;
          LANES_OF (i, mask) w.pc[i] = s.offset;
        }
        break;
      }
    }
  } catch (const std::runtime_error& error) {
    fail(error.what() + (" at `" + w.launch->kernel->module->quote(steps[pc - 1].source)) + "`");
  }
  for (u32 i = 0; i < 32; ++i) w.pc[i] = staying >> i & 1 ? pc : w.pc[i];
  counts.instructions += instructions * __builtin_popcount(active);
  counts.float32_operations += float32 * __builtin_popcount(active);
  counts.float64_operations += float64 * __builtin_popcount(active);
  return held;
}

u32 smallest_pc(const Warp& w, u32 lanes) {
  u32 least = ~0u;
  for (u32 i = 0; i < 32; ++i) least = std::min(least, w.pc[i] | ((lanes >> i & 1) - 1));
  return least;
}

// Until each lane has ended or stands at a barrier.
void run_warp(Warp& w) {
  u64 released_at = ~0ull;
  for (u32 held = 0; w.live & ~w.at_barrier;) {
    u32 ready = w.live & ~w.at_barrier & ~held, active = 0;
    if (!ready) {
      if (released_at == w.launch->counts.instructions) fail("a warp's .sync members never meet");
      released_at = w.launch->counts.instructions;
      held = 0;
      continue;
    }
    u32 pc = smallest_pc(w, ready);
    for (u32 i = 0; i < 32; ++i) active |= u32(w.pc[i] == pc) << i;
    active &= ready;
    held |= run_lanes(w, active, pc, active == ready ? ~0u : smallest_pc(w, ready & ~active));
  }
}

void run_grid(Launch& l, unsigned dynamic_shared_bytes, void** parameters) {
  const PtxKernel& k = *l.kernel;
  u64 threads = u64(l.block[0]) * l.block[1] * l.block[2];
  if (!threads || threads > k.most_threads || (k.required_threads && threads != k.required_threads))
    fail("a block of " + std::to_string(threads) + " threads is not allowed");
  if (!l.grid[0] || !l.grid[1] || !l.grid[2] || l.grid[0] >> 31 || (l.grid[1] | l.grid[2]) >> 16)
    fail("the grid's size is not allowed");
  if (k.shared_bytes + u64(dynamic_shared_bytes) > 64 << 10) fail("too much shared memory");
  l.shared_bytes =
      dynamic_shared_bytes ? STATIC_SHARED_LIMIT + dynamic_shared_bytes : k.shared_bytes;

  // Without barriers each warp runs to its end, so that all can use the same registers.
  auto rows = [](size_t bytes) { return (bytes + sizeof(Lanes) - 1) / sizeof(Lanes); };
  size_t warp_count = (threads + 31) / 32, frame = k.registers + rows(32 * k.local_bytes);
  size_t common = rows(l.shared_bytes) + rows(k.parameter_bytes);
  thread_local std::vector<Lanes> scratch;
  scratch.resize(std::max(scratch.size(), common + frame * (k.has_barrier ? warp_count : 1)));
  l.shared = (u8*)scratch.data();
  l.parameters = (u8*)(scratch.data() + rows(l.shared_bytes));
  for (size_t i = 0; i < k.parameters.size(); ++i)
    memcpy(l.parameters + k.parameters[i].at, parameters[i], k.parameters[i].bytes);

  Warp warps[32];
  for (unsigned& z = l.block_index[2] = 0; z < l.grid[2]; ++z)
    for (unsigned& y = l.block_index[1] = 0; y < l.grid[1]; ++y)
      for (unsigned& x = l.block_index[0] = 0; x < l.grid[0]; ++x) {
        if (l.checking) memset(l.shared, 0xff, l.shared_bytes);  // NaN, if read before written
        for (u32 i = 0; i < warp_count; ++i) {
          Lanes* registers = scratch.data() + common + (k.has_barrier ? i * frame : 0);
          u32 live = ~0u >> (32 - std::min<u64>(32, threads - 32 * i));
          warps[i] = {
              &l, registers, k.module->constants.data(), (u8*)(registers + k.registers), i, live,
              0,  {}};
        }
        for (bool waiting = true; std::exchange(waiting, false);)
          for (Warp* w = warps; w < warps + warp_count; ++w) {
            run_warp(*w);
            waiting |= std::exchange(w->at_barrier, 0) != 0;
          }
      }
}

}  // namespace ptx

PtxModule* ptx_load(const char* text, size_t length) {
  auto module = std::make_unique<PtxModule>();
  module->text.assign(text, strnlen(text, length));
  try {
    ptx::Parser(*module).parse_module();
    return module.release();
  } catch (const std::exception& error) {
    ptx::last_error = std::string("PTX: ") + error.what();
    return nullptr;
  }
}

void ptx_unload(PtxModule* module) { delete module; }

PtxKernel* ptx_kernel(PtxModule* module, const char* name) {
  if (auto found = module->kernels.find(name); found != module->kernels.end())
    return &found->second;
  ptx::last_error = std::string("PTX: no kernel ") + name;
  return nullptr;
}

void* ptx_global(PtxModule* module, const char* name, size_t* bytes) {
  if (auto found = module->globals.find(name); found != module->globals.end()) {
    if (bytes) *bytes = found->second.bytes;
    return (void*)found->second.at;
  }
  ptx::last_error = std::string("PTX: no global ") + name;
  return nullptr;
}

size_t ptx_parameter_count(const PtxKernel* kernel) { return kernel->parameters.size(); }
size_t ptx_parameter_size(const PtxKernel* kernel, size_t i) { return kernel->parameters[i].bytes; }
void ptx_set_checker(bool (*allocated)(const void*, size_t)) { ptx::checker = allocated; }
const char* ptx_error() { return ptx::last_error.c_str(); }

bool ptx_launch(PtxKernel* kernel, const unsigned grid[3], const unsigned block[3],
                unsigned dynamic_shared_bytes, void** parameters, PtxCounts* counts) {
  static const bool checking = getenv("PTX_CHECK") && atoi(getenv("PTX_CHECK"));
  ptx::Launch launch{kernel, grid, block, {}, nullptr, nullptr, 0, checking, {}};
  bool succeeded = true;
  unsigned callers_mxcsr = _mm_getcsr();  // XLA's threads may flush subnormals
  _mm_setcsr(ptx::MXCSR);
  try {
    ptx::run_grid(launch, dynamic_shared_bytes, parameters);
  } catch (const std::exception& error) {
    ptx::last_error = "PTX: kernel " + kernel->name + ", block " +
                      std::to_string(launch.block_index[0]) + ": " + error.what();
    succeeded = false;
  }
  _mm_setcsr(callers_mxcsr);
  if (counts) {
    counts->instructions += launch.counts.instructions;
    counts->float32_operations += launch.counts.float32_operations;
    counts->float64_operations += launch.counts.float64_operations;
    counts->global_bytes_read += launch.counts.global_bytes_read;
    counts->global_bytes_written += launch.counts.global_bytes_written;
  }
  return succeeded;
}

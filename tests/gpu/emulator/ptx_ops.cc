// The handlers of steps, and their choice by name and type. Included by ptx.cc.

using f16 = _Float16;
template <class T> constexpr bool is_float = !std::is_integral_v<T>;

struct Type {
  char kind = 0;  // b, u, s, f or p(redicate)
  int bits = 0;
};

// Calls `choose` with a value of the C++ type that stands for `t`.
template <class F> Handler by_type(Type t, F choose) {
  if (t.kind == 'f') return t.bits == 16 ? choose(f16()) : t.bits == 32 ? choose(0.f) : choose(0.);
  bool s = t.kind == 's';
  if (t.bits <= 8) return s ? choose(s8()) : choose(u8());
  if (t.bits == 16) return s ? choose(s16()) : choose(u16());
  if (t.bits == 32) return s ? choose(s32()) : choose(u32());
  return s ? choose(s64()) : choose(u64());
}

template <class T> inline T as(u64 raw) {
  if constexpr (!is_float<T>)
    return T(raw);
  else if constexpr (sizeof(T) == 2)
    return __builtin_bit_cast(T, u16(raw));
  else if constexpr (sizeof(T) == 4)
    return __builtin_bit_cast(T, u32(raw));
  else
    return __builtin_bit_cast(T, raw);
}

// As on the GPU, arithmetic narrower than f64 has a single NaN.
template <class T> inline u64 raw(T x) {
  if constexpr (!is_float<T>)
    return u64(x);
  else if constexpr (sizeof(T) == 2)
    return x != x ? 0x7fff : __builtin_bit_cast(u16, x);
  else if constexpr (sizeof(T) == 4)
    return x != x ? 0x7fffffff : __builtin_bit_cast(u32, x);
  else
    return __builtin_bit_cast(u64, x);
}

template <class F> inline void write(u64* d, u64 mask, F value) {
  if (mask == ~0u)
    ALL_LANES (i) d[i] = value(i);
  else
    ALL_LANES (i) {
      u64 keep = (mask >> i & 1) - 1;
      d[i] = (value(i) & ~keep) | (d[i] & keep);
    }
}

// `f` also sees the garbage in inactive lanes, so it must not trap.
template <class F> Handler lanewise(F f) {
  static const F function = f;
  return [](Warp & w, const Step& s, u32 mask) __attribute__((flatten)) {
    const u64 *a = w.in(s.a), *b = w.in(s.b), *c = w.in(s.c), *e = w.in(s.e);
    write(w.out(s.d), mask, [=](u64 i) { return raw(function(a[i], b[i], c[i], e[i])); });
  };
}

// In BITS the operands are the 64 bits A, B, C, E; in TYPED also a, b, c, of the type V.
#define BITS(...)                                                                              \
  lanewise([](u64 A, [[maybe_unused]] u64 B, [[maybe_unused]] u64 C, [[maybe_unused]] u64 E) { \
    return __VA_ARGS__;                                                                        \
  })
#define TYPED(...)                                               \
  lanewise([](u64 A, u64 B, u64 C, [[maybe_unused]] u64 E) {     \
    [[maybe_unused]] V a = as<T>(A), b = as<T>(B), c = as<T>(C); \
    return __VA_ARGS__;                                          \
  })
template <class T> using Value = std::conditional_t<std::is_same_v<T, f16>, double, T>;

inline u64 low_bits(u64 n) { return n >= 64 ? ~0ull : (1ull << n) - 1; }

inline u64 permute_bytes(u64 bytes, u64 selectors) {
  u64 result = 0;
  for (int k = 0; k < 4; ++k) {
    u64 selector = selectors >> 4 * k, byte = bytes >> 8 * (selector & 7) & 255;
    result |= (selector & 8 ? (byte >> 7) * 255 : byte) << 8 * k;
  }
  return result;
}

inline u64 reverse_bits(u64 x) {
  x = (x & 0x5555555555555555) << 1 | (x >> 1 & 0x5555555555555555);
  x = (x & 0x3333333333333333) << 2 | (x >> 2 & 0x3333333333333333);
  return __builtin_bswap64((x & 0x0f0f0f0f0f0f0f0f) << 4 | (x >> 4 & 0x0f0f0f0f0f0f0f0f));
}

template <class T> u64 extract_field(T a, u64 at, u64 length) {
  constexpr u64 N = 8 * sizeof(T);
  u64 inside = at >= N ? 0 : low_bits(std::min(length, N - at));
  bool negative = std::is_signed_v<T> && length && (a >> std::min(at + length - 1, N - 1) & 1);
  return (u64(a) >> (at & 63) & inside) | (negative ? ~inside : 0);
}

// Operations whose low bits depend neither on the width nor on the sign.
Handler bitwise(Text op) {
  if (op == "mov") return BITS(A);
  if (op == "add") return BITS(A + B);
  if (op == "sub") return BITS(A - B);
  if (op == "neg") return BITS(-A);
  if (op == "mul.lo") return BITS(A * B);
  if (op == "mad.lo") return BITS(A * B + C);
  if (op == "and") return BITS(A & B);
  if (op == "or") return BITS(A | B);
  if (op == "xor") return BITS(A ^ B);
  if (op == "not") return BITS(~A);
  if (op == "selp") return BITS((A & -(C & 1)) | (B & ((C & 1) - 1)));
  if (op == "shl") return BITS((A << (B & 63)) & -u64(u32(B) < 64));
  if (op == "prmt") return BITS(permute_bytes(B << 32 | u32(A), C));
  if (op == "lop3")
    return BITS((-(E & 1) & ~A & ~B & ~C) | (-(E >> 1 & 1) & ~A & ~B & C) |
                (-(E >> 2 & 1) & ~A & B & ~C) | (-(E >> 3 & 1) & ~A & B & C) |
                (-(E >> 4 & 1) & A & ~B & ~C) | (-(E >> 5 & 1) & A & ~B & C) |
                (-(E >> 6 & 1) & A & B & ~C) | (-(E >> 7 & 1) & A & B & C));
  if (op == "shf.l.wrap") return BITS((B << 32 | u32(A)) << (C & 31) >> 32);
  if (op == "shf.r.wrap") return BITS((B << 32 | u32(A)) >> (C & 31));
  if (op == "shf.l.clamp") return BITS((B << 32 | u32(A)) << std::min(u32(C), 32u) >> 32);
  if (op == "shf.r.clamp") return BITS((B << 32 | u32(A)) >> std::min(u32(C), 32u));
  if (op == "bfi") return BITS(u8(C) > 63 ? B : B ^ ((B ^ A << u8(C)) & low_bits(u8(E)) << u8(C)));
  return nullptr;
}

template <class T> Handler comparison(Text op) {
  using V = Value<T>;
  if (op == "eq") return TYPED(a == b);
  if (op == "lt" || op == "lo") return TYPED(a < b);
  if (op == "le" || op == "ls") return TYPED(a <= b);
  if (op == "gt" || op == "hi") return TYPED(a > b);
  if (op == "ge" || op == "hs") return TYPED(a >= b);
  if (op == (is_float<T> ? "neu" : "ne")) return TYPED(a != b);
  if constexpr (is_float<T>) {
    if (op == "ne") return TYPED((a < b) | (a > b));
    if (op == "equ") return TYPED(!((a < b) | (a > b)));
    if (op == "ltu") return TYPED(!(a >= b));
    if (op == "leu") return TYPED(!(a > b));
    if (op == "gtu") return TYPED(!(a <= b));
    if (op == "geu") return TYPED(!(a < b));
    if (op == "num") return TYPED((a == a) & (b == b));
    if (op == "nan") return TYPED((a != a) | (b != b));
  }
  return nullptr;
}

template <class T> Handler integer_operation(Text op) {
  using V = T;
  using U = std::make_unsigned_t<T>;
  using Wide = std::conditional_t<sizeof(T) == 8, unsigned __int128, u64>;
  constexpr u32 N = 8 * sizeof(T);
  constexpr bool S = std::is_signed_v<T>;
  if (op == "mul.wide" || op == "mad.wide") return TYPED(u64(a) * u64(b) + C);
  if (op == "mul.hi" || op == "mad.hi") return TYPED(u64(Wide(a) * Wide(b) >> N) + C);
  if (op == "div") return TYPED(b == 0 ? ~0ull : S && b == T(-1) ? -A : u64(a / b));
  if (op == "rem") return TYPED(b == 0 ? ~0ull : S && b == T(-1) ? 0 : u64(a % b));
  if (op == "min") return TYPED(a < b ? a : b);
  if (op == "max") return TYPED(a > b ? a : b);
  if (op == "abs") return TYPED(a < 0 ? -A : A);
  if (op == "shr" && S) return TYPED(s64(a) >> std::min<u64>(u32(B), 63));
  if (op == "shr") return TYPED(u64(a) >> (B & 63) & -u64(u32(B) < 64));
  if (op == "cnot") return TYPED(a == 0);
  if (op == "popc") return BITS(__builtin_popcountll(U(A)));
  if (op == "clz") return BITS(U(A) ? __builtin_clzll(U(A)) - (64 - N) : N);
  if (op == "bfind" && !S) return BITS(U(A) ? 63 - __builtin_clzll(U(A)) : ~0u);
  if (op == "bfind.shiftamt" && !S) return BITS(U(A) ? __builtin_clzll(U(A)) - (64 - N) : ~0u);
  if (op == "brev") return BITS(reverse_bits(A) >> (64 - N));
  if (op == "bfe") return TYPED(extract_field(a, u8(B), u8(C)));
  if (op == "carry") return BITS(u64((Wide(U(A)) + U(B) + (C & 1)) >> N) & 1);
  if (op == "borrow") return BITS(u64((Wide(U(A)) - U(B) - (C & 1)) >> N) & 1);
  return nullptr;
}

// The .approx and .full forms are as exact as the host's functions, which is within their bounds.
template <class T> Handler float_operation(Text op) {
  using V = Value<T>;
  constexpr u64 SIGN = 1ull << (8 * sizeof(T) - 1), HIGH = ~0ull << 32;
  constexpr V TINY = sizeof(T) == 2 ? 0x1p-14 : std::numeric_limits<V>::min();
  if (op == "add") return TYPED(T(a + b));
  if (op == "sub") return TYPED(T(a - b));
  if (op == "mul") return TYPED(T(a * b));
  if (op == "div") return TYPED(T(a / b));
  if (op == "fma" || op == "mad") return TYPED(T(std::fma(a, b, c)));
  if (op == "rcp") return TYPED(T(1 / a));
  if (op == "sqrt") return TYPED(T(std::sqrt(a)));
  if (op == "rsqrt") return TYPED(T(1 / std::sqrt(double(a))));
  if (op == "rcp.high") return BITS(raw(1 / as<double>(A & HIGH)) & HIGH);
  if (op == "rsqrt.high") return BITS(raw(1 / std::sqrt(as<double>(A & HIGH))) & HIGH);
  if (op == "sin") return TYPED(T(std::sin(a)));
  if (op == "cos") return TYPED(T(std::cos(a)));
  if (op == "tanh") return TYPED(T(std::tanh(a)));
  if (op == "ex2") return TYPED(T(std::exp2(a)));
  if (op == "lg2") return TYPED(T(std::log2(a)));
  if (op == "neg") return BITS(A ^ SIGN);
  if (op == "abs") return BITS(A & ~SIGN);
  if (op == "copysign") return BITS((A & SIGN) | (B & ~SIGN));
  if (op == "min") return TYPED(a == b ? A | B : (a < b) | (b != b) ? A : B);
  if (op == "max") return TYPED(a == b ? A & B : (a > b) | (b != b) ? A : B);
  if (op == "rni") return TYPED(T(std::nearbyint(a)));
  if (op == "rzi") return TYPED(T(std::trunc(a)));
  if (op == "rmi") return TYPED(T(std::floor(a)));
  if (op == "rpi") return TYPED(T(std::ceil(a)));
  if (op == "sat") return TYPED(T(a > 1 ? 1 : a > 0 ? a : 0));
  if (op == "ftz") return TYPED(std::abs(a) < TINY ? A & SIGN : A);
  if (op == "testp.finite") return TYPED(std::isfinite(a));
  if (op == "testp.infinite") return TYPED(std::isinf(a));
  if (op == "testp.number") return TYPED(a == a);
  if (op == "testp.notanumber") return TYPED(a != a);
  return nullptr;
}

Handler operation(Text op, Type t) {
  if (t.kind != 'f' || op == "selp")
    if (Handler found = bitwise(op)) return found;
  return by_type(t, [&](auto zero) -> Handler {
    using T = decltype(zero);
    if constexpr (is_float<T>)
      return float_operation<T>(op);
    else if constexpr (sizeof(T) > 1)
      return integer_operation<T>(op);
    else
      return nullptr;
  });
}

template <class To, class T> Handler conversion(bool saturate) {
  using V = Value<T>;
  if constexpr (!is_float<To>) {
    constexpr To LEAST = std::numeric_limits<To>::min(), MOST = std::numeric_limits<To>::max();
    constexpr To OF_NAN = sizeof(T) == 8 || sizeof(To) == 8 ? To(1ull << (8 * sizeof(To) - 1)) : 0;
    if constexpr (is_float<T>)
      return TYPED(a != a ? OF_NAN : a <= V(LEAST) ? LEAST : a >= V(MOST) ? MOST : To(a));
    else if (saturate)
      return TYPED(To(std::clamp<__int128>(a, LEAST, MOST)));
  }
  return TYPED(To(a));
}

// Memory

inline u64 window(const Warp& w, Space space, u64 lane) {
  if (space == LOCAL) return u64(w.local) + lane * w.launch->kernel->local_bytes;
  return u64(space == SHARED ? w.launch->shared : space == PARAM ? w.launch->parameters : nullptr);
}

inline bool within(u64 address, u64 bytes, u64 begin, u64 size) {
  return address - begin < size && address - begin + bytes <= size;
}

inline bool in_window(const Warp& w, u64 address, u64 bytes) {
  return within(address, bytes, u64(w.launch->shared), w.launch->shared_bytes) ||
         within(address, bytes, u64(w.local), 32 * w.launch->kernel->local_bytes);
}

void check_global(const Warp& w, const u64* address, u32 mask, u64 bytes) {
  u64 least = ~0ull, most = 0;  // one question suffices if all lanes are in one allocation
  LANES_OF (i, mask) least = std::min(least, address[i]), most = std::max(most, address[i]);
  if (most - least < 1ull << 40 && checker((void*)least, most - least + bytes)) return;
  LANES_OF (i, mask) {
    bool valid = in_window(w, address[i], bytes);
    for (auto& [name, v] : w.launch->kernel->module->globals)
      valid |= within(address[i], bytes, v.at, v.bytes);
    if (valid || checker((void*)address[i], bytes)) continue;
    char why[100];
    snprintf(why, sizeof why, "thread %u touches %lu unallocated bytes at %#lx", 32 * w.index + i,
             bytes, address[i]);
    fail(why);
  }
}

// The host addresses of a step's operand a. Alignment and the bounds of windows are always checked.
inline void locate(Warp& w, const Step& s, u64 mask, u64 bytes, u64* address, u64& traffic) {
  const u64 *a = w.in(s.a), offset = s.offset, odd_bits = s.alignment - 1;
  const PtxKernel& k = *w.launch->kernel;
  u64 misaligned = 0, outside = 0;
  if (s.space >= SHARED) {
    u64 base = window(w, s.space, 0), stride = window(w, s.space, 1) - base;
    u64 size = s.space == SHARED  ? w.launch->shared_bytes
               : s.space == LOCAL ? k.local_bytes
                                  : k.parameter_bytes;
    ALL_LANES (i) {
      u64 at = u32(a[i] + offset) & -(mask >> i & 1);
      misaligned |= at, outside |= size - bytes - at, address[i] = base + i * stride + at;
    }
  } else {
    ALL_LANES (i) address[i] = a[i] + offset, misaligned |= address[i] & -(mask >> i & 1);
    if (s.space == GLOBAL || !in_window(w, address[__builtin_ctz(mask)], bytes))
      traffic += bytes * __builtin_popcount(mask);
    if (w.launch->checking && checker) check_global(w, address, mask, bytes);
  }
  if (misaligned & odd_bits) fail("misaligned address");
  if (outside >> 63) fail("address outside shared, local or parameter memory");
}

template <class T> inline T fetch(u64 address) {
  T value;
  memcpy(&value, (void*)address, sizeof value);
  return value;
}

template <class T> inline void deposit(u64 address, T value) {
  memcpy((void*)address, &value, sizeof value);
}

template <class T> void load(Warp& w, const Step& s, u32 mask) {
  alignas(64) u64 address[32];
  locate(w, s, mask, sizeof(T), address, w.launch->counts.global_bytes_read);
  u64 *d = w.out(s.d), first = address[0], scattered = 0, differing = 0;
  ALL_LANES (i) scattered |= address[i] - first - i * sizeof(T), differing |= address[i] - first;
  if (mask != ~0u)
    LANES_OF (i, mask) d[i] = fetch<T>(address[i]);
  else if (!scattered)
    ALL_LANES (i) d[i] = fetch<T>(first + i * sizeof(T));
  else if (!differing)
    std::fill_n(d, 32, fetch<T>(first));
  else
    _Pragma("GCC unroll 32") for (int i = 0; i < 32; ++i) d[i] =
        fetch<T>(address[i]);  // beats a gather
}

template <class T> void load_parameter(Warp& w, const Step& s, u32 mask) {
  u64 value = fetch<T>(u64(w.launch->parameters) + s.offset);
  write(w.out(s.d), mask, [=](u64) { return value; });
}

template <class T> void store(Warp& w, const Step& s, u32 mask) {
  alignas(64) u64 address[32];
  locate(w, s, mask, sizeof(T), address, w.launch->counts.global_bytes_written);
  const u64 *b = w.in(s.b), first = address[0];
  u64 scattered = mask != ~0u;
  ALL_LANES (i) scattered |= address[i] - first - i * sizeof(T);
  if (scattered)
    LANES_OF (i, mask) deposit<T>(address[i], b[i]);
  else
    ALL_LANES (i) deposit<T>(first + i * sizeof(T), b[i]);
}

template <class T, class F> Handler atomic(F f) {
  static const F function = f;
  return [](Warp& w, const Step& s, u32 mask) {
    alignas(64) u64 address[32], traffic = 0;
    locate(w, s, mask, sizeof(T), address, traffic);
    w.launch->counts.global_bytes_read += traffic, w.launch->counts.global_bytes_written += traffic;
    LANES_OF (i, mask) {
      u64 old = 0;
      memcpy(&old, (void*)address[i], sizeof(T));
      u64 updated = raw(T(function(as<T>(old), as<T>(w.in(s.b)[i]), as<T>(w.in(s.c)[i]))));
      memcpy((void*)address[i], &updated, sizeof(T));
      w.out(s.d)[i] = old;
    }
  };
}

template <class T> Handler atomic_operation(Text op) {
#define ATOMIC(name, ...) \
  if (op == name)         \
  return atomic<T>([]([[maybe_unused]] T a, T b, [[maybe_unused]] T c) { return __VA_ARGS__; })
  if constexpr (is_float<T>) {
    ATOMIC("add", a + b);
  } else if constexpr (sizeof(T) > 1) {
    ATOMIC("add", u64(a) + u64(b));
    ATOMIC("min", std::min(a, b));
    ATOMIC("max", std::max(a, b));
    ATOMIC("and", a & b);
    ATOMIC("or", a | b);
    ATOMIC("xor", a ^ b);
    ATOMIC("exch", b);
    ATOMIC("cas", a == b ? c : a);
    ATOMIC("inc", a >= b ? 0 : a + 1);
    ATOMIC("dec", a == 0 || a > b ? b : a - 1);
  }
  return nullptr;
}

// Across lanes

// With `s.offset` set, it gives whether the source lane is in range instead of that lane's value.
template <char MODE> void shuffle(Warp& w, const Step& s, u32 mask) {
  const u64 *a = w.in(s.a), *b = w.in(s.b), *c = w.in(s.c);
  alignas(64) u64 from[32], valid[32], value[32];
  ALL_LANES (i) {
    s64 lane = i, by = b[i] & 31, segment = c[i] >> 8 & 31, first = lane & segment;
    s64 bound = first | (c[i] & 31 & ~segment);
    s64 j = MODE == 'u'   ? lane - by
            : MODE == 'd' ? lane + by
            : MODE == 'b' ? lane ^ by
                          : first | (by & ~segment);
    valid[i] = MODE == 'u' ? j >= bound : j <= bound;
    from[i] = valid[i] ? j : lane;
  }
  ALL_LANES (i) value[i] = a[from[i]];
  const u64* result = s.offset ? valid : value;
  write(w.out(s.d), mask, [=](u64 i) { return result[i]; });
}

template <char MODE> void vote(Warp& w, const Step& s, u32 mask) {
  const u64 yes = true_lanes(w.in(s.a)), *members = w.in(s.e);
  write(w.out(s.d), mask, [=](u64 i) -> u64 {
    u64 voters = members[i] & mask, ballot = yes & voters;
    return MODE == 'b'   ? ballot
           : MODE == 'y' ? ballot != 0
                         : ballot == voters || (MODE == 'u' && !ballot);
  });
}

// A special register; `s.offset` is the axis of those that have three.
Handler special_register(Text name) {
#define SPECIAL(which, ...)                                                              \
  if (name == which)                                                                     \
  return [](Warp& w, const Step& s, u32 mask) {                                          \
    [[maybe_unused]] const Launch l = *w.launch;                                         \
    [[maybe_unused]] const u64 warp = w.index, axis = s.offset;                          \
    write(w.out(s.d), mask, [&]([[maybe_unused]] u64 i) -> u64 { return __VA_ARGS__; }); \
  }
  if (name == "%tid")
    return [](Warp& w, const Step& s, u32 mask) {
      const unsigned* n = w.launch->block;
      u32 first = 32 * w.index, stride = s.offset == 0 ? 1 : s.offset == 1 ? n[0] : n[0] * n[1];
      if (s.offset == 0 && n[1] * n[2] == 1)
        write(w.out(s.d), mask, [=](u64 i) { return first + i; });
      else
        LANES_OF (i, mask) w.out(s.d)[i] = (first + i) / stride % n[s.offset];
    };
  SPECIAL("%ntid", l.block[axis]);
  SPECIAL("%ctaid", l.block_index[axis]);
  SPECIAL("%nctaid", l.grid[axis]);
  SPECIAL("%laneid", i);
  SPECIAL("%warpid", warp);
  SPECIAL("%lanemask_eq", 1ull << i);
  SPECIAL("%lanemask_lt", (1ull << i) - 1);
  SPECIAL("%lanemask_le", (2ull << i) - 1);
  SPECIAL("%lanemask_gt", -(2ull << i));
  SPECIAL("%lanemask_ge", -(1ull << i));
  SPECIAL("activemask", mask);
  SPECIAL("window", window(w, s.space, i));
  return nullptr;
}
